"""A command's terminal: its banner, its input and Ctrl-C."""
