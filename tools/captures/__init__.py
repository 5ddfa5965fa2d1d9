"""`decode`, `audit` and `replay`."""
