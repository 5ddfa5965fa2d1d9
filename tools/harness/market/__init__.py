"""The market that the program connects to, and the ports on which it finds it."""
