"""Runs certification cases, step by step."""
