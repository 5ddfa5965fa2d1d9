"""Seeded background trading."""
