"""Decoding by type letter, and encoding of any message."""

from collections.abc import Callable

from msgspec.structs import astuple

from .compiler import decoder, packer
from .errors import DecodeError
from .message import Message, Unknown, letter


def by_letter(family: type[Message]) -> dict[str, type[Message]]:
    """Every descendant that has a type letter."""
    found = {letter(family): family} if family.__struct_config__.tag else {}
    for kind in family.__subclasses__():
        found |= by_letter(kind)
    return found


def decode_any(kinds: dict[str, type[Message]]) -> Callable[[bytes], Message]:
    """A decoder for one direction of one protocol."""
    decoders: list[Callable[[bytes], Message]] = [Unknown] * 256
    for code, kind in kinds.items():
        decoders[ord(code)] = decoder(kind)

    def decode(data: bytes) -> Message:
        """Decode one message. An unknown type gives `Unknown`; a misfit raises `DecodeError`."""
        if not data:
            raise DecodeError("the message is empty")
        return decoders[data[0]](data)

    return decode


def encode(message: Message) -> bytes:
    """The message's bytes. A value that does not fit its field raises `EncodeError`."""
    if isinstance(message, Unknown):
        return message.data
    return packer(type(message))(*astuple(message))
