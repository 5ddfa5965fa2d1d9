"""An exchange with no sockets, for a load to work on."""

from collections.abc import Callable
from itertools import count
from typing import Any

from ....engine.times import SECOND
from ....gateway.config.commands import read_command
from ....gateway.scenario_loader import read_scenario
from ....gateway.sequencing.sequencer import Sequencer
from ....protocol import ouch50
from ....protocol.message import Message
from ....protocol.ouch50 import options

CENT, BID, ASK = 100, 990_000, 1_010_000
FEW = 4  # Of the moves that rightly touch every order
Workload = Callable[[int], object]  # Given a size, it should cost in proportion.


class Floor:
    """One symbol, quoted 99.00 by 101.00 on the other markets, with LULD bands."""

    def __init__(self, start: str = "15:30", each: bool = False, **keys: Any) -> None:
        listing = {"symbol": "ABC", "previous_close": 100, "luld_tier": 2}
        account = {"username": "A", "password": "x", "min_quantity": "each" if each else "total"}
        accounts = [account, {"username": "B", "password": "x"}]
        scenario = read_scenario(
            {"start": start, "symbols": [listing], "accounts": accounts} | keys
        )
        self.sequencer = Sequencer(scenario)
        self.sequencer.advance(scenario.start)
        self.numbers = count(1)
        if "symbols" not in keys:
            self.quote_away(BID, ASK)

    def send(self, request: Message, who: str = "A", port: str = "ouch50") -> None:
        self.sequencer.submit(self.sequencer.ports[port, who], [ouch50.encode(request)])

    def enter(self, side: str, shares: int, price: int, who: str = "A", **terms: Any) -> int:
        fields = {k: terms.pop(k) for k in list(terms) if k in ouch50.EnterOrder.__struct_fields__}
        fields = {"time_in_force": "5", "appendage": options(**terms)} | fields
        symbol = fields.pop("symbol", "ABC")
        self.send(
            ouch50.EnterOrder(number := next(self.numbers), side, shares, symbol, price, **fields),
            who,
        )
        return number

    def run(self, command: str, **arguments: Any) -> Any:
        return self.sequencer.run(read_command({"command": command, **arguments}))

    def quote_away(self, bid: int, ask: int) -> None:
        self.run("away_quote", symbol="ABC", bid=f"{bid / 10_000:.2f}", ask=f"{ask / 10_000:.2f}")

    def wait(self, seconds: int) -> None:
        self.sequencer.advance(self.sequencer.market.now + seconds * SECOND)
