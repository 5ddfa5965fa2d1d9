"""The `haltcross client` command."""

import logging
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..terminal import stop_signals

if TYPE_CHECKING:
    from ...gateway.endpoints import Endpoints


def client(
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first account.")
    ] = None,
    password: Annotated[
        str | None, typer.Option(metavar="PASSWORD", help="Default: the account's own.")
    ] = None,
    orders: Annotated[
        Literal["ouch50", "ouch42", "none"], typer.Option(help="Where orders go.")
    ] = "ouch50",
    feed: Annotated[
        Literal["itch", "mold", "glimpse", "none"], typer.Option(help="Its market data.")
    ] = "itch",
    ready_file: Annotated[
        Path | None,
        typer.Option(
            envvar="HALTCROSS_ENDPOINTS",
            metavar="FILE",
            help="Default: the usual ports and logins.",
        ),
    ] = None,
) -> None:
    """The reference broker client. Type orders at it, or run it under `certify` or `fuzz`."""
    stop_signals.stop_at_once(statuses={signal.SIGINT: 0})
    import trio
    from msgspec.structs import replace

    from ...engine.errors import InvalidError
    from ...gateway.endpoints import Endpoints, Login
    from ..client import open_client
    from ..client.adapter import answer_prompts
    from ..client.shell import HELP, Shell
    from ..terminal.text_lines import stdin_lines

    endpoints = Endpoints.read(ready_file) if ready_file else _default_endpoints()
    if password and endpoints.accounts:
        login = Login(username or endpoints.accounts[0].username, password)
        endpoints = replace(endpoints, accounts=[login])

    async def type_orders() -> None:
        """Run the lines that a person types, until `quit` or the end of the input."""
        protocol = None if orders == "none" else orders
        transport = None if feed == "none" else feed
        async with open_client(endpoints, username, orders=protocol, feed=transport) as broker:
            shell = Shell(broker)
            keyboard = stdin_lines()
            print(
                f"{broker.entry.soup.username} on {endpoints.host}. You can type:\n{HELP}",
                flush=True,
            )
            while (line := await keyboard.next()) is not None:
                if line.strip().lower() in ("quit", "exit"):
                    break
                await shell.run(line)
        if shell.send_error:
            raise InvalidError(f"a request was not sent: {shell.send_error}")

    logging.basicConfig(format="%(message)s")
    is_prompted = os.environ.get("HALTCROSS_PROMPTS") == "json"
    if is_prompted:
        trio.run(answer_prompts, endpoints)
    else:
        trio.run(type_orders)


def _default_endpoints() -> "Endpoints":
    """Return the ports and logins of a `haltcross serve` that was given no options."""
    from msgspec.structs import asdict

    from ...gateway.config.scenario import DEFAULT_ACCOUNTS, Ports
    from ...gateway.endpoints import Endpoints, Login

    logins = [Login(account.username, account.password) for account in DEFAULT_ACCOUNTS]
    return Endpoints("127.0.0.1", asdict(Ports()), logins, symbols=[])
