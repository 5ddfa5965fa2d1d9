"""The text that a server prints when it starts: its addresses, its logins and what to try."""

from ...engine.times import format_time
from ...gateway.config.scenario import Ports
from ...gateway.endpoints import Endpoints
from ...gateway.network.server import LOOPBACK, Server
from ...gateway.sequencing.exchange import Exchange
from ...protocol.protocols import Transport, port_named, ports

NAMES_SHOWN_MAX = 12


def banner(server: Server[Exchange]) -> str:
    """Return what `serve` prints once all of its ports are listening."""
    exchange = server.venue
    endpoints = server.endpoints
    speed = exchange.clock.speed
    pace = f"at speed {speed:g}" if speed else "and stands still until `advance`"
    now = format_time(exchange.market.now)[:8]
    lines = [
        f"haltcross is open. Market time is {now} Eastern, {pace}.",
        "",
    ]
    lines += [*address_lines(endpoints), f"  Symbols   {_abbreviated_list(endpoints.symbols)}"]
    lines += [f"  Session   {exchange.session}", ""]
    if not endpoints.symbols:
        lines += ["The scenario has no [[symbols]], so every order will be rejected.", ""]
    opening = exchange.market.rules.system_open
    if exchange.market.now < opening:
        lines += [
            f"Orders are taken from {format_time(opening)}. Times are on a 24-hour clock.",
            "",
        ]
    lines += [f"The console is at http://{endpoints.address('control')}/", ""]
    lines += ["Try, in another terminal:"]
    lines += [f"  {command}" for command in _suggested_commands(exchange, endpoints)]
    lines += ["", "Ctrl-C ends every session and stops."]
    return "\n".join(lines)


def _suggested_commands(exchange: Exchange, endpoints: Endpoints) -> list[str]:
    """Return a few `haltcross ctl` command lines that work on this exchange."""
    ctl = "haltcross ctl"
    if (endpoints.host, endpoints.ports["control"]) != (LOOPBACK, Ports().control):
        ctl += f" --address {endpoints.address('control')}"
    trading = [symbol for symbol, stock in exchange.market.stocks.items() if not stock.halt]
    commands = [f"halt {trading[0]}", f"quote {trading[0]}"] if trading else []
    commands += ["advance --by 300", "status", "--help"]
    return [f"{ctl} {command}" for command in commands]


def address_lines(endpoints: Endpoints) -> list[str]:
    """Return the banner's lines that give each port's address, and the logins."""
    open_ports = [port_named(name) for name in endpoints.ports if name != "control"]
    lines = []
    for port in ports(backups=False):
        if port not in open_ports or port.transport is Transport.MOLD_LINES:
            continue
        address = endpoints.address(port.name)
        backup = port.twin
        if backup and backup in open_ports:
            address += f"   backup {endpoints.address(backup.name)}"
        lines.append(_address_line(port.title, address))
    if "control" in endpoints.ports:
        lines.append(_address_line("Control API (HTTP)", endpoints.address("control")))
    if endpoints.mold:
        lines.append(_address_line("MoldUDP64 is sent to", ", ".join(endpoints.mold)))
    logins = [f"{login.username} / {login.password}" for login in endpoints.accounts]
    return [*lines, "", f"  Logins    {_abbreviated_list(logins)}"]


def _address_line(title: str, address: str) -> str:
    return f"  {title:<26}{address}"


def _abbreviated_list(names: list[str]) -> str:
    """Join the first few names with commas, and say how many more there are."""
    if not names:
        return "none"
    text = ", ".join(names[:NAMES_SHOWN_MAX])
    if len(names) > NAMES_SHOWN_MAX:
        text += f" and {len(names) - NAMES_SHOWN_MAX:,} more"
    return text
