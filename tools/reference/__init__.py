"""Explains every message field by field, for the manual's reference and for `decode --hex`."""
