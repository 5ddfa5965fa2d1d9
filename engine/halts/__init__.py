"""The ways a stock stops and starts, one procedure to a file."""
