"""The control port: the HTTP API through which an operator runs the market."""
