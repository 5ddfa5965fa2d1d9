"""The user's program under test: where it expects the exchange, how it is run, and how it died."""
