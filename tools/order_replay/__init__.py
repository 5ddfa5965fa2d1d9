"""Runs a capture's OUCH requests on a fresh exchange, and compares the replies."""
