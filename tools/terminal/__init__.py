"""A command's terminal: its banner, its input and the signals that stop it."""
