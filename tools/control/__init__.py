"""The control API's client."""
