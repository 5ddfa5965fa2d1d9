"""A token is the UserRefIdx above the 32 bits of the UserRefNum."""

from typing import Any

from .....protocol.ouch50 import Option, Options, Tag
from . import terms

NUMBER = 0xFFFF_FFFF
CHANNEL_SHIFT = 32


def token_of(number: int, appendage: Options | None) -> int:
    return number | terms.channel_of(appendage) << CHANNEL_SHIFT


def split(token: Any) -> tuple[int, Options | None]:
    """The UserRefNum, and the appendage that a short reply carries only off channel 0."""
    if token <= NUMBER:
        return token, None
    return token & NUMBER, (Option(Tag.USER_REF_IDX, token >> CHANNEL_SHIFT),)
