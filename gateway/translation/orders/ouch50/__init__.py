"""The OUCH 5.0 order port."""
