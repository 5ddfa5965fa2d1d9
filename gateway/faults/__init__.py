"""What goes wrong on a real line, on demand."""
