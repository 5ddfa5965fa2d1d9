"""Every message, field by field: for the manual, and for `decode --hex`."""
