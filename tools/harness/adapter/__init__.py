"""Prompting and questioning a client through its adapter."""
