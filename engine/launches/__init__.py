"""A security's first trade: IPOs, ETP launches and direct listings."""
