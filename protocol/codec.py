"""Decoding by type letter, and encoding of any message."""

from collections.abc import Callable

from msgspec.structs import astuple

from .compiler import decoder, packer
from .errors import DecodeError
from .message import Message, Unknown, letter


def by_letter(family: type[Message]) -> dict[str, type[Message]]:
    """Return `family` and all its subclasses that have a type letter, by that letter."""
    kinds = {letter(family): family} if family.__struct_config__.tag else {}
    for kind in family.__subclasses__():
        kinds |= by_letter(kind)
    return kinds


def decode_any(kinds: dict[str, type[Message]]) -> Callable[[bytes], Message]:
    """Return a function that decodes a message of any of these classes, by its first byte."""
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
    """Return the message's bytes. A value that does not fit its field raises `EncodeError`."""
    if isinstance(message, Unknown):
        return message.data
    return packer(type(message))(*astuple(message))
