"""An OUCH 5.0 order's token: one integer, with the UserRefIdx above the UserRefNum's 32 bits."""

from typing import Any

from .....protocol.ouch50 import Option, Options, Tag
from . import terms

NUMBER_MASK = 0xFFFF_FFFF
CHANNEL_SHIFT = 32


def token_of(number: int, appendage: Options | None) -> int:
    """Return the token for a UserRefNum on the channel that the appendage names."""
    return number | (terms.channel_of(appendage) << CHANNEL_SHIFT)


def split(token: Any) -> tuple[int, Options | None]:
    """Return a token's UserRefNum, and an appendage with its UserRefIdx or None on channel 0."""
    if token <= NUMBER_MASK:
        return token, None
    return token & NUMBER_MASK, (Option(Tag.USER_REF_IDX, token >> CHANNEL_SHIFT),)
