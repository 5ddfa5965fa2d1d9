"""From a seed and a number to a legal history, with lawful accidents on the way to the client."""

import json
from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple

from ..cases.acts import PORTS, Act
from ..cases.catalogue import FuzzCase, in_turns
from .feed_history import FeedHistory

FIRST_NUMBER = 1_000_000_000  # So that a case's number says which kind it is
USUAL_TURNS = 16  # On each port
FEED_ROUNDS, ORDER_ROUNDS = 14, 10

SOUP_ACCIDENTS: tuple[dict[str, Any], ...] = (
    {"command": "fragment", "size": 23}, {"command": "chatter", "size": 9},
    {"command": "clear_faults"}, {"command": "clear_faults"},
    {"command": "disconnect", "how": "reset"}, {"command": "disconnect", "how": "mid_packet"},
)  # fmt: skip
MOLD_ACCIDENTS: tuple[dict[str, Any], ...] = (
    {"command": "impair", "duplicate": 100}, {"command": "impair", "reorder": 100},
    {"command": "regroup", "overlap": 2}, {"command": "regroup", "most": 1},
    {"command": "clear_faults"}, {"command": "clear_faults"},
)  # fmt: skip
ONE_LINE_DOWN = tuple({"command": "impair", "line": line, "loss": 100} for line in "AB")


def step_act(port: str, table: dict[str, Any]) -> Act:
    """In the words of a certification case."""
    return Act(port, "step", json.dumps(table).encode())


class Histories(NamedTuple):
    seed: int
    symbols: list[str]  # If the client's are fixed
    lines: int = 2

    def numbers(self, ports: list[str], shard: tuple[int, int], *, ends: bool) -> Iterator[int]:
        turns = in_turns("client", ports, shard, (lambda port: USUAL_TURNS) if ends else None)
        return (FIRST_NUMBER + number for number in turns)

    def case(self, number: int) -> FuzzCase:
        port = PORTS["client"][(number - FIRST_NUMBER) % len(PORTS["client"])]
        make = self._orders if port.startswith("ouch") else self._feed
        return FuzzCase(number, port, [], list(make(port, f"{self.seed} {number}")), set())

    def _feed(self, port: str, seed: str) -> Iterator[Act]:
        history = FeedHistory(seed, self.symbols)
        below = history.below

        def acts(messages: list[bytes], kind: Any = "message") -> list[Act]:
            return [Act(port, kind, data) for data in messages]

        yield from acts(history.opening())
        if port == "glimpse" or not below(4):  # It joins late.
            for _ in range(2 + below(6)):
                yield from acts(history.resting() if port == "glimpse" else history.move())
            yield Act(port, "join")
        accidents = SOUP_ACCIDENTS if port != "mold" else MOLD_ACCIDENTS
        # Both lines may not be down at once.
        accidents += ONE_LINE_DOWN[below(2) :][:1] * (port == "mold" and self.lines > 1)
        for _ in range(FEED_ROUNDS):
            if not below(4):
                yield step_act(port, accidents[below(len(accidents))])
            for _ in range(1 + below(4)):
                is_lost = not below(8 if port == "mold" else 30)
                yield from acts(history.move(), "lost" if is_lost else "message")
            yield Act(port, "ask")

    def _orders(self, port: str, seed: str) -> Iterator[Act]:
        chance, symbol = Random(seed).random, (*self.symbols, "ABC")[0]
        trade = {"do": "trade", "moves": 2}
        rejected = {"do": "enter", "side": "buy", "shares": 100, "price": "1.00", "rejected": True}
        halt = [{"command": "halt", "symbol": symbol}, {"command": "quote", "symbol": symbol}]
        others: list[list[dict[str, Any]]] = [
            *([each] for each in SOUP_ACCIDENTS),
            [{"do": "replay"}],
            [rejected | {"symbol": symbol}],
            [*halt, trade, {"command": "advance", "by": 301}],
            [{"do": "mass_cancel", "symbol": symbol}] * (port == "ouch50"),
        ]
        for turn in range(ORDER_ROUNDS):
            yield step_act(port, trade)
            for table in others[int(chance() * len(others))] * (chance() < 0.5):
                yield step_act(port, table | ({"order": f"R{turn}"} if "rejected" in table else {}))


step = step_act  # TEMPORARY
