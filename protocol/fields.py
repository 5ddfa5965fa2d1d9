"""Wire types: each pairs a Construct field with the Python type that it decodes to.

Text is read as Latin-1, so that a byte outside ASCII survives a round trip.
"""

from io import BytesIO
from typing import Annotated, Any

from construct import (
    Adapter,
    Bytes,
    BytesInteger,
    GreedyBytes,
    Int8ub,
    Int16ub,
    Int32ub,
    Int64ub,
    ValidationError,
)


class Text(Adapter):  # type: ignore[misc]
    """Text of a fixed width. Subclasses say where the spaces go."""

    def __init__(self, width: int) -> None:
        super().__init__(Bytes(width))
        self.width = width

    def read(self, raw: bytes) -> Any:
        """Return the value that the field's bytes hold, without padding."""
        raise NotImplementedError

    def pad(self, value: Any) -> str:
        """Return the value as text, padded to the field's width."""
        raise NotImplementedError

    def write(self, value: Any) -> bytes:
        """Return the field's bytes for a value. One that is too wide raises `ValidationError`."""
        raw = self.pad(value).encode("latin-1")
        if len(raw) != self.width:
            raise ValidationError(f"the field is {self.width} wide")
        return raw

    def _decode(self, raw: bytes, context: Any, path: str) -> Any:
        return self.read(raw)

    def _encode(self, value: Any, context: Any, path: str) -> bytes:
        return self.write(value)


class Letter(Text):
    """A one-letter code. A space is a value like any other."""

    def __init__(self) -> None:
        super().__init__(1)

    def read(self, raw: bytes) -> str:
        return raw.decode("latin-1")

    def pad(self, value: str) -> str:
        return value


class Alpha(Text):
    """Text that is padded with spaces on the right."""

    def read(self, raw: bytes) -> str:
        return raw.decode("latin-1").rstrip(" ")

    def pad(self, value: str) -> str:
        return value.ljust(self.width)


class LeftPadded(Text):
    """Text that is padded with spaces on the left.

    It is read with spaces on either side, since real clients differ.
    """

    def read(self, raw: bytes) -> str:
        return raw.decode("latin-1").strip(" ")

    def pad(self, value: str) -> str:
        return value.rjust(self.width)


class Numeric(Text):
    """A number in ASCII digits, padded like `LeftPadded` or with NULs. Blank reads as 0."""

    def read(self, raw: bytes) -> int:
        digits = raw.strip(b" \0") or b"0"
        if not digits.isdigit():
            raise ValidationError(f"{raw.strip()!r} is not a number")
        return int(digits)

    def pad(self, value: int) -> str:
        if value < 0:
            raise ValidationError("the field has no sign")
        return f"{value:{self.width}d}"


class Trailing(Adapter):  # type: ignore[misc]
    """A last field that some senders leave off. It is None when absent."""

    def __init__(self, field: Any) -> None:
        super().__init__(GreedyBytes)
        self.field = field

    def _decode(self, raw: bytes, context: Any, path: str) -> Any:
        return parse_whole(self.field, raw) if raw else None

    def _encode(self, value: Any, context: Any, path: str) -> bytes:
        return b"" if value is None else bytes(self.field.build(value))


def parse_whole(field: Any, raw: bytes) -> Any:
    """Parse `raw` as that field. Bytes that are left over raise `ValidationError`."""
    stream = BytesIO(raw)
    value = field.parse_stream(stream)
    if surplus := len(raw) - stream.tell():
        raise ValidationError(f"{surplus} bytes too many")
    return value


Int48ub = BytesInteger(6)

U8 = Annotated[int, Int8ub]
U16 = Annotated[int, Int16ub]
U32 = Annotated[int, Int32ub]
U64 = Annotated[int, Int64ub]
Char = Annotated[str, Letter()]
Symbol = Annotated[str, Alpha(8)]
Firm = Annotated[str, Alpha(4)]
Payload = Annotated[bytes, GreedyBytes]

# The second annotation is the unit, for whatever shows a message to a person.
Price32 = Annotated[int, Int32ub, "price"]  # $0.0001
Price64 = Annotated[int, Int64ub, "price"]  # $0.0001
IndexLevel = Annotated[int, Int64ub, "index"]  # 8 implied decimals
Time48 = Annotated[int, Int48ub, "time"]  # Nanoseconds since midnight, Eastern
Time64 = Annotated[int, Int64ub, "time"]
Seconds = Annotated[int, Int32ub, "seconds"]  # Since midnight, Eastern
