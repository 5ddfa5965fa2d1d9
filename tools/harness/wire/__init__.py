"""What the program does on the wire."""
