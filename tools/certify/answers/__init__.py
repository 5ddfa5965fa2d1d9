"""The questions, and their right answers as the wire gives them."""
