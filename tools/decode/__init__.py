"""Printing a capture."""
