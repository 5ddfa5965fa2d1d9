"""Options that more than one command takes."""

from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer

from ...engine.errors import InvalidError
from ...engine.times import parse_time

AnyPorts = Annotated[bool, typer.Option("--any-ports", help="Let the system pick every port.")]
ReadyFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Once all ports listen, write them here as JSON.", show_default=False
    ),
]
Host = Annotated[
    str,
    typer.Option(
        metavar="ADDRESS", help="The address to listen on. Beyond loopback needs --token."
    ),
]
PortChoices = Annotated[
    list[str] | None,
    typer.Option(
        "--port",
        metavar="NAME=NUMBER",
        help="Move one port, as in ouch50=16000.",
        show_default=False,
    ),
]
Token = Annotated[
    str | None,
    typer.Option(
        envvar="HALTCROSS_TOKEN",
        metavar="TOKEN",
        help="The control port's token.",
        show_default=False,
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Log warnings only.")]
Capture = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="pcap, pcapng or BinaryFILE, compressed or not; or a folder or pattern. - is stdin.",
    ),
]
CapturePorts = Annotated[
    list[int] | None,
    typer.Option("--port", metavar="NUMBER", help="Read only the traffic of this port."),
]
Addresses = Annotated[
    list[str] | None,
    typer.Option("--address", metavar="IP", help="Read only the traffic of this address or group."),
]
Without = Annotated[
    list[str] | None,
    typer.Option(metavar="TYPES", help="Leave these types out, as in J,h,O.", show_default=False),
]
Symbols = Annotated[
    list[str] | None,
    typer.Option(
        "--symbol", metavar="SYMBOLS", help="Only these symbols of the capture, as in AAPL,MSFT."
    ),
]
Start = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="From this time, Eastern.")
]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to this time.")]
Program = Annotated[
    list[str] | None,
    typer.Argument(metavar="-- COMMAND", help="Your client.", show_default=False),
]
Report = Annotated[Path, typer.Option(metavar="DIR", help="Where the reports go.")]
Seed = Annotated[
    int | None, typer.Option(min=0, max=2**63, metavar="N", help="Default: a new one, printed.")
]


def make_folder(path: Path) -> None:
    """Create the folder for reports, and raise `InvalidError` unless files can be written there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path).close()
    except OSError as error:
        raise InvalidError(f"cannot write reports in {path}: {error.strerror}") from None


def split_commas(values: list[str] | None) -> list[str]:
    """Return all the values of an option that may be repeated, or hold several between commas."""
    if not values:
        return []
    words = [word.strip() for value in values for word in value.split(",")]
    return [word for word in words if word]


def read_time(text: str | None, option: str, default: int) -> int:
    """Parse an option's time of day into nanoseconds, or return `default` if it was not given."""
    try:
        return default if text is None else parse_time(text)
    except ValueError as error:
        raise InvalidError(f"{option} {text!r}: {error}") from None


def read_hosts(values: list[str] | None) -> list[str]:
    """Return the IP addresses that `--address` gave, each in its standard spelling."""
    try:
        return [str(ip_address(host)) for host in split_commas(values)]
    except ValueError as error:
        raise InvalidError(f"--address: {error}; a port is a separate option") from None
