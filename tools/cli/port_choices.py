"""Applies the options `--port` and `--any-ports` to a scenario's port numbers."""

from msgspec.structs import asdict

from ...engine.errors import InvalidError
from ...gateway.config.scenario import Ports
from ...gateway.config.tables import read, show


def choose_ports(ports: Ports, choices: list[str], any_ports: bool) -> Ports:
    """Return `ports` with `--any-ports` applied, and then each `--port NAME=NUMBER`.

    `any_ports` sets every number to 0, which lets the system choose.
    """
    table = {name: 0 if any_ports else number for name, number in asdict(ports).items()}
    for choice in choices:
        name, equals, number = choice.partition("=")
        if not equals:
            raise InvalidError(f"--port {show(choice)}: expected NAME=NUMBER, as in ouch50=16000")
        table[name] = number
    return read(Ports, table, "--port")
