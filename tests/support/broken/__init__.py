"""The reference client with one thing wrong. Each names the cases that are meant to catch it."""

from support.broken import feed, orders, sessions
from support.broken.defects import BROKEN

__all__ = ["BROKEN", "feed", "orders", "sessions"]
