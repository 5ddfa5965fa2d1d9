"""The running exchange: sockets, the clock, and translation between wire and engine."""
