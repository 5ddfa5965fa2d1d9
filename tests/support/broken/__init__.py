"""Defects to plant in the reference client, each with the cases that must catch it."""

from support.broken import feed, orders, sessions
from support.broken.defects import BROKEN

__all__ = ["BROKEN", "feed", "orders", "sessions"]
