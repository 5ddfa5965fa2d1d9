"""The reference broker client: orders, positions, the book, and recovery."""

from .blotter import Order
from .client import Client, open_client
from .wire_price import dollars

__all__ = ["Client", "Order", "dollars", "open_client"]
