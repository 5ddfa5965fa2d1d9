"""Scenario files: the market's configuration and its script."""
