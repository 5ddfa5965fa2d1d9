"""What the growth workloads share: their type, their prices and an exchange with no sockets."""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from ....engine.times import SECOND
from ....gateway.config.commands import read_command
from ....gateway.scenario_loader import read_scenario
from ....gateway.sequencing.sequencer import Sequencer
from ....protocol import ouch50
from ....protocol.message import Message
from ....protocol.ouch50 import options
from ....protocol.protocols import order_entry_protocol

CENT = 100
BID = 990_000
ASK = 1_010_000
FEW_QUOTES = 4  # How often to change a quote, when each change rightly touches every order

# A function of a size, usually a number of orders. Its cost should be in proportion to that.
Workload = Callable[[int], object]


class NamedWorkload(NamedTuple):
    """A workload, with the name of its row in the benchmark's table."""

    name: str
    run: Workload
    variant: str = ""  # Tells apart the workloads that share a row


def spaced_name(function: Callable[..., object]) -> str:
    """Return a function's name with spaces for its underscores."""
    return function.__name__.replace("_", " ")


class WorkloadExchange:
    """An exchange with no sockets, and with the accounts A and B.

    Unless `scenario_keys` gives `symbols`, it lists ABC, with LULD bands, and quoted 99.00 by
    101.00 on the other markets. `min_quantity` is account A's setting of that name.
    """

    def __init__(
        self, start: str = "15:30", min_quantity: str = "total", **scenario_keys: Any
    ) -> None:
        listing = {"symbol": "ABC", "previous_close": 100, "luld_tier": 2}
        accounts = [
            {"username": "A", "password": "x", "min_quantity": min_quantity},
            {"username": "B", "password": "x"},
        ]
        defaults = {"start": start, "symbols": [listing], "accounts": accounts}
        scenario = read_scenario(defaults | scenario_keys)
        self.sequencer = Sequencer(scenario)
        self.sequencer.advance(scenario.start)
        self.user_ref_nums = count(1)
        if "symbols" not in scenario_keys:
            self.set_away_quote(BID, ASK)

    def send(self, request: Message, account: str = "A", port: str = "ouch50") -> None:
        """Submit one OUCH request, as if the account had sent it to that port."""
        data = order_entry_protocol(port).encode(request)
        self.sequencer.submit(self.sequencer.ports[port, account], [data])

    def enter(self, side: str, shares: int, price: int, account: str = "A", **terms: Any) -> int:
        """Enter an OUCH 5.0 order and return its UserRefNum.

        `terms` may hold both fields of Enter Order and options for its appendage. Mind that "B" is
        a buy as the `side`, and the second account as the `account`.
        """
        symbol = terms.pop("symbol", "ABC")
        fields: dict[str, Any] = {"time_in_force": "5"}
        option_values = {}
        for name, value in terms.items():
            if name in ouch50.EnterOrder.__struct_fields__:
                fields[name] = value
            else:
                option_values[name] = value
        fields["appendage"] = options(**option_values)
        number = next(self.user_ref_nums)
        self.send(ouch50.EnterOrder(number, side, shares, symbol, price, **fields), account)
        return number

    def run(self, command: str, **arguments: Any) -> Any:
        """Run an operator's command, and return its reply."""
        return self.sequencer.run(read_command({"command": command, **arguments}))

    def set_away_quote(self, bid: int, ask: int) -> None:
        """Set the other markets' best bid and offer for ABC."""
        self.run("away_quote", symbol="ABC", bid=f"{bid / 10_000:.2f}", ask=f"{ask / 10_000:.2f}")

    def wait(self, seconds: int) -> None:
        """Advance market time."""
        self.sequencer.advance(self.sequencer.market.now + seconds * SECOND)


def cent_if_odd(n: int) -> int:
    """Return a cent for odd `n` and 0 for even, to make a price go back and forth."""
    return CENT if n % 2 else 0
