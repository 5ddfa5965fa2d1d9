"""The numbered cases for an adapter: legal histories, with network faults that are legal too."""

import json
from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple

from ....protocol.protocols import OUCH50, port_named
from ..cases.acts import Act, ActKind
from ..cases.catalogue import FuzzCase, case_numbers
from ..cases.ports import PORTS, is_mold, is_order_entry, is_snapshot
from .feed_history import FeedHistory

FIRST_NUMBER = 1_000_000_000  # So that a case's number says whether it is a history
DEFAULT_CASES_PER_PORT = 16
FEED_ROUNDS = 14  # Each is a few messages and then the questions about them.
ORDER_ROUNDS = 10  # Each is some random trading, and perhaps one other thing.

StepTable = dict[str, Any]  # A step or a command, as a certification case writes it

SOUP_FAULTS: tuple[StepTable, ...] = (
    {"command": "fragment", "size": 23}, {"command": "chatter", "size": 9},
    {"command": "clear_faults"}, {"command": "clear_faults"},
    {"command": "disconnect", "how": "reset"}, {"command": "disconnect", "how": "mid_packet"},
)  # fmt: skip
MOLD_FAULTS: tuple[StepTable, ...] = (
    {"command": "impair", "duplicate": 100}, {"command": "impair", "reorder": 100},
    {"command": "regroup", "overlap": 2}, {"command": "regroup", "most": 1},
    {"command": "clear_faults"}, {"command": "clear_faults"},
)  # fmt: skip
RANDOM_TRADING: StepTable = {"do": "trade", "moves": 2}


def step_act(port: str, table: StepTable) -> Act:
    """Return the act that takes one step of a certification case."""
    return Act(port, "step", json.dumps(table).encode())


class Histories(NamedTuple):
    """The endless list of histories that one seed gives. It is used as a `Catalogue` is."""

    seed: int
    symbols: list[str]  # The client's fixed symbols. If it has none, the histories choose.
    lines: int = 2  # How many MoldUDP64 lines the client listens to

    def numbers(self, ports: list[str], shard: tuple[int, int], *, ends: bool) -> Iterator[int]:
        """Yield the numbers of the cases to run on these ports.

        With `ends`, stop after `DEFAULT_CASES_PER_PORT` on each. Otherwise they never end.
        """
        cases_for_port = (lambda _: DEFAULT_CASES_PER_PORT) if ends else None
        for number in case_numbers("client", ports, shard, cases_for_port):
            yield FIRST_NUMBER + number

    def case(self, number: int) -> FuzzCase:
        """Build the history of that number."""
        all_ports = PORTS["client"]
        port = all_ports[(number - FIRST_NUMBER) % len(all_ports)]
        seed = f"{self.seed} {number}"
        acts = self._order_acts(port, seed) if is_order_entry(port) else self._feed_acts(port, seed)
        return FuzzCase(number, port, list(acts))

    def _feed_acts(self, port: str, seed: str) -> Iterator[Act]:
        """Yield a history of ITCH messages, with faults and lost messages, and times to ask."""
        history = FeedHistory(seed, self.symbols)

        def one_in(odds: int) -> bool:
            return history.random_below(odds) == 0

        def as_acts(messages: list[bytes], kind: ActKind = "message") -> list[Act]:
            return [Act(port, kind, message) for message in messages]

        yield from as_acts(history.opening())
        joins_late = is_snapshot(port) or one_in(4)
        if joins_late:
            next_event = history.next_snapshot_event if is_snapshot(port) else history.next_event
            for _ in range(2 + history.random_below(6)):
                yield from as_acts(next_event())
            yield Act(port, "join")

        faults = self._feed_faults(port, line_to_lose="AB"[history.random_below(2)])
        loss_odds = 8 if is_mold(port) else 30
        for _ in range(FEED_ROUNDS):
            if one_in(4):
                yield step_act(port, faults[history.random_below(len(faults))])
            for _ in range(1 + history.random_below(4)):
                kind: ActKind = "lost" if one_in(loss_odds) else "message"
                yield from as_acts(history.next_event(), kind)
            yield Act(port, "ask")

    def _feed_faults(self, port: str, line_to_lose: str) -> tuple[StepTable, ...]:
        """Return the faults that one history chooses from. Both lines may not be down at once."""
        if not is_mold(port):
            return SOUP_FAULTS
        if self.lines > 1:
            return (*MOLD_FAULTS, {"command": "impair", "line": line_to_lose, "loss": 100})
        return MOLD_FAULTS

    def _order_acts(self, port: str, seed: str) -> Iterator[Act]:
        """Yield rounds of random trading. Half of them are followed by an interruption."""
        random = Random(seed).random
        symbol = self.symbols[0] if self.symbols else "ABC"
        for round_number in range(ORDER_ROUNDS):
            yield step_act(port, RANDOM_TRADING)
            interruptions = _interruptions(port, symbol, rejected_order=f"R{round_number}")
            interruption = interruptions[int(random() * len(interruptions))]
            if random() < 0.5:
                for table in interruption:
                    yield step_act(port, table)


def _interruptions(port: str, symbol: str, rejected_order: str) -> list[list[StepTable]]:
    """Return what may come between two rounds of trading. Each is a list of steps."""
    reject = {
        "do": "enter", "side": "buy", "shares": 100, "price": "1.00", "rejected": True,
        "symbol": symbol, "order": rejected_order,
    }  # fmt: skip
    halt_and_reopen: list[StepTable] = [
        {"command": "halt", "symbol": symbol},
        {"command": "quote", "symbol": symbol},
        RANDOM_TRADING,
        {"command": "advance", "by": 301},
    ]
    mass_cancel = []  # Only OUCH 5.0 has the request.
    if port_named(port).protocol is OUCH50:
        mass_cancel.append({"do": "mass_cancel", "symbol": symbol})
    faults = [[fault] for fault in SOUP_FAULTS]
    return [*faults, [{"do": "replay"}], [reject], halt_and_reopen, mass_cancel]
