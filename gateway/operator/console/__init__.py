"""The web page on the control port, and what it shows."""
