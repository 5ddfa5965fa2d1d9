"""The reference broker client: orders, positions, the book, and recovery."""

from .blotter import Order
from .client import Client, open_client

__all__ = ["Client", "Order", "open_client"]
