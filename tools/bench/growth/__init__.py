"""Loads that could make the exchange quadratic, and the benchmark that runs them."""
