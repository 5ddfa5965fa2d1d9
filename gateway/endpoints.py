"""Where a running exchange can be reached: the contents of the ready file."""

from pathlib import Path

import msgspec

from ..engine.errors import InvalidError, UnknownNameError
from .output.files import naming_failures, write_file
from .output.streams import BackgroundWriter, is_stream

READY_BYTES_MAX = 64 << 20


class Login(msgspec.Struct, frozen=True):
    """One account's credentials."""

    username: str
    password: str


class Endpoints(msgspec.Struct, frozen=True, omit_defaults=True):
    """A running exchange's addresses, logins and symbols."""

    host: str
    ports: dict[str, int]
    accounts: list[Login]
    symbols: list[str]
    token: str | None = None  # For the control port, if it needs one
    mold: list[str] = []  # Where MoldUDP64 is sent: line A, line B and so on

    def port(self, name: str) -> int:
        """Return the number of the port with that name."""
        if name not in self.ports:
            raise UnknownNameError(f"there is no port {name!r}; there are {', '.join(self.ports)}")
        return self.ports[name]

    def address(self, port_name: str) -> str:
        """Return "host:port" for that port, with an IPv6 host in brackets."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port(port_name)}"

    def write(self, path: Path) -> None:
        """Write the ready file, all at once and readable only by its owner: it holds passwords.

        If the path is a pipe, its reader is not waited for.
        """
        name = f"the ready file {path}"
        data = msgspec.json.format(msgspec.json.encode(self)) + b"\n"
        with naming_failures(name):
            if not is_stream(path):
                write_file(path, data, private=True, name=name)
                return
            stream = BackgroundWriter(path)
            stream.write(data)
            stream.close()
            if stream.error and not isinstance(stream.error, BrokenPipeError):
                raise stream.error

    @classmethod
    def read(cls, path: Path) -> "Endpoints":
        """Read a ready file. Raises `InvalidError` if it is unreadable or is something else."""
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
