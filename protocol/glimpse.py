"""GLIMPSE 5.0: a snapshot in ITCH's layouts, and one message of its own."""

from typing import Annotated

from . import itch
from .codec import decode_any
from .codec import encode as encode
from .fields import Numeric
from .message import Message


class EndOfSnapshot(Message, tag="G"):
    """The last message of a snapshot, which says where to join the live feed."""

    sequence_number: Annotated[int, Numeric(20)]  # The first ITCH message to apply


MESSAGES = itch.MESSAGES | {"G": EndOfSnapshot}
decode = decode_any(MESSAGES)
