"""Where a running exchange can be reached: the contents of the ready file."""

import os
import tempfile
from pathlib import Path

import msgspec

from ..engine.errors import InvalidError, UnknownNameError

READY_BYTES_MAX = 64 << 20


class Login(msgspec.Struct, frozen=True):
    username: str
    password: str


class Endpoints(msgspec.Struct, frozen=True, omit_defaults=True):
    host: str
    ports: dict[str, int]
    accounts: list[Login]
    symbols: list[str]
    token: str | None = None  # For the control port, if it needs one
    mold: list[str] = []  # Where MoldUDP64 is sent: line A, line B and so on

    def port(self, name: str) -> int:
        if name not in self.ports:
            raise UnknownNameError(f"there is no port {name!a}; there are {', '.join(self.ports)}")
        return self.ports[name]

    def address(self, port_name: str) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port(port_name)}"

    def write(self, path: Path) -> None:
        """Atomically, and readable by the owner only: it holds passwords."""
        scratch = None
        try:
            descriptor, scratch = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
            with os.fdopen(descriptor, "wb") as file:
                file.write(msgspec.json.format(msgspec.json.encode(self)) + b"\n")
            Path(scratch).replace(path)
        except OSError as error:
            if scratch:
                Path(scratch).unlink(missing_ok=True)
            raise InvalidError(f"cannot write the ready file {path}: {error.strerror}") from None

    @classmethod
    def read(cls, path: Path) -> "Endpoints":
        try:
            with path.open("rb") as file:
                data = file.read(READY_BYTES_MAX + 1)
            if len(data) > READY_BYTES_MAX:
                raise ValueError(f"it is over the limit of {READY_BYTES_MAX >> 20} MiB")
            return msgspec.json.decode(data, type=cls)
        except OSError as error:
            raise InvalidError(f"cannot read the ready file {path}: {error.strerror}") from None
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise InvalidError(f"{path} is not a ready file: {error}") from None
