"""How a server says on the terminal where it is."""

from ...engine.times import clock
from ...gateway.config.scenario import Ports
from ...gateway.endpoints import Endpoints
from ...gateway.network.server import LOOPBACK, Server
from ...gateway.sequencing.exchange import Exchange

PORT_TITLES = {
    "ouch50": "OUCH 5.0 order entry",
    "ouch42": "OUCH 4.2 order entry",
    "itch": "ITCH 5.0 over SoupBinTCP",
    "glimpse": "GLIMPSE snapshots",
    "rerequest": "MoldUDP64 re-requests",
    "control": "Control API (HTTP)",
}
NAMES_SHOWN_MAX = 12


def banner(server: Server[Exchange]) -> str:
    exchange, endpoints = server.venue, server.endpoints
    speed = exchange.clock.speed
    pace = f"at speed {speed:g}" if speed else "and stands still until `advance`"
    lines = [
        f"haltcross is open. Market time is {clock(exchange.market.now)[:8]} Eastern, {pace}.",
        "",
    ]
    lines += [*addresses(endpoints), f"  Symbols   {_some(endpoints.symbols)}"]
    lines += [f"  Session   {exchange.session}", ""]
    if not endpoints.symbols:
        lines += ["The scenario has no [[symbols]], so every order will be rejected.", ""]
    if exchange.market.now < (opening := exchange.market.rules.system_open):
        lines += [f"Orders are taken from {clock(opening)}. Times are on a 24-hour clock.", ""]
    lines += [f"The console is at http://{endpoints.address('control')}/", ""]
    ctl = "haltcross ctl"
    if (endpoints.host, endpoints.ports["control"]) != (LOOPBACK, Ports().control):
        ctl += f" --address {endpoints.address('control')}"
    trading = [symbol for symbol, stock in exchange.market.stocks.items() if not stock.halt]
    tries = [f"halt {trading[0]}", f"quote {trading[0]}"] if trading else []
    tries += ["advance --by 300", "status", "--help"]
    lines += ["Try, in another terminal:", *(f"  {ctl} {words}" for words in tries), ""]
    return "\n".join([*lines, "Ctrl-C ends every session and stops."])


def addresses(endpoints: Endpoints) -> list[str]:
    lines = []
    for name in filter(endpoints.ports.__contains__, PORT_TITLES):
        has_backup = f"{name}_backup" in endpoints.ports
        backup = f"   backup {endpoints.address(f'{name}_backup')}" if has_backup else ""
        lines.append(f"  {PORT_TITLES[name]:<26}{endpoints.address(name)}{backup}")
    if endpoints.mold:
        lines.append(f"  {'MoldUDP64 is sent to':<26}{', '.join(endpoints.mold)}")
    logins = [f"{login.username} / {login.password}" for login in endpoints.accounts]
    return [*lines, "", f"  Logins    {_some(logins)}"]


def _some(names: list[str]) -> str:
    more = len(names) - NAMES_SHOWN_MAX
    return (", ".join(names[:NAMES_SHOWN_MAX]) or "none") + f" and {more:,} more" * (more > 0)
