"""The client's own names for its orders, in either OUCH version."""

from . import ouch50
from .message import Message

# The newest name first
NAME_FIELDS = ("replacement_token", "token", "previous_token", "user_ref_num", "orig_user_ref_num")


def order_names(message: Message) -> list[str]:
    """As in "7", or "2/7" on a UserRefIdx."""
    channel = ouch50.option(getattr(message, "appendage", None), ouch50.Tag.USER_REF_IDX)
    found = (getattr(message, field) for field in NAME_FIELDS if hasattr(message, field))
    return [f"{channel}/{name}" if channel else str(name) for name in found]
