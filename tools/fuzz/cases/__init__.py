"""Generating fuzz cases. A seed and a case number always give the same script of acts."""
