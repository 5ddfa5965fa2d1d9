"""The OUCH 4.2 order port."""
