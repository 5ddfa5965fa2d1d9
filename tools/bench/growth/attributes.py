"""Each order attribute, under each thing that may befall many such orders."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ....protocol import ouch50
from ....protocol.ouch50 import options
from .floor import ASK, BID, CENT, FEW, Floor, Workload

# The buyer's terms: options, and fields of Enter Order. `each` stands for the account's setting.
ATTRIBUTES: dict[str, dict[str, Any]] = {
    "plain": {},
    "hidden": {"display": "N"},
    "attributed": {"display": "A"},
    "min_quantity": {"min_qty": 200, "display": "N"},
    "min_quantity of each": {"min_qty": 200, "display": "N", "each": True},
    "max_floor": {"max_floor": 100},
    "random_reserve": {"max_floor": 200, "random_reserves": 100},
    "primary peg": {"price_type": "R"},
    "primary peg, hidden": {"price_type": "R", "display": "N"},
    "market peg": {"price_type": "P", "peg_offset": -CENT},
    "midpoint peg": {"price_type": "M"},
    "fixed midpoint peg": {"price_type": "m"},
    "midpoint peg, post_only": {"price_type": "M", "post_only": "P"},
    "midpoint peg, min_quantity": {"price_type": "M", "min_qty": 200},
    "peg_offset": {"price_type": "R", "peg_offset": CENT, "display": "A"},
    "discretion": {"discretion_price": BID + 50 * CENT},
    "discretion_peg": {"discretion_price_type": "M"},
    "discretion_offset": {"discretion_price_type": "R", "discretion_peg_offset": 10 * CENT},
    "post_only": {"post_only": "P"},
    "trade_now": {"trade_now": "Y"},
    "trade_now, min_quantity": {"trade_now": "Y", "min_qty": 200, "display": "N"},
    "intermarket_sweep": {"intermarket_sweep": "Y"},
    "lifetime": {"expire_time": 30, "time_in_force": "6"},
    "self_match": {"aiq_strategy": "O"},
    "group": {"group_id": 7},
    "channel": {"user_ref_idx": 3},
    "cross_only": {"cross_type": "C", "time_in_force": "0"},
    "imbalance_only": {"cross_type": "C", "handle_inst": "I", "time_in_force": "0"},
}


class Resting:
    """Many buys with one attribute, and then each thing that may befall them."""

    def __init__(self, terms: dict[str, Any], size: int, limit: Callable[[int], int]) -> None:
        self.terms = dict(terms)
        self.floor, self.size = Floor(each=self.terms.pop("each", False)), size
        self.channel = options(user_ref_idx=self.terms.get("user_ref_idx", 0))
        self.orders = [self.floor.enter("B", 300, limit(n), **self.terms) for n in range(size)]
        if not self.floor.sequencer.ports["ouch50", "A"].desk.orders:
            raise AssertionError(f"no order with {terms} came to rest")

    def small_sells(self) -> None:
        for _ in self.orders:
            self.floor.enter("S", 100, BID, "B", time_in_force="3")

    def small_sells_that_rest(self) -> None:
        for _ in self.orders:
            self.floor.enter("S", 100, BID, "B", display="N")

    def sells_too_large_to_fill(self) -> None:
        for _ in self.orders:
            self.floor.enter("S", 999_999, BID, "B", time_in_force="3", min_qty=999_999)

    def changes_and_cancels(self) -> None:
        for number in self.orders:
            self.floor.send(ouch50.ModifyOrder(number, "B", 250, self.channel))
        for number in reversed(self.orders):
            self.floor.send(ouch50.CancelOrder(number, 0, self.channel))

    def a_few_quotes_that_move_them(self) -> None:
        for n in range(FEW):
            self.floor.quote_away(BID + n % 2 * CENT, ASK + n % 2 * CENT)

    def many_quotes_that_do_not(self) -> None:
        for n in range(self.size):
            self.floor.quote_away(BID + n % 2 * CENT, ASK + n % 3 * CENT)

    def a_halt_and_the_close(self) -> None:
        self.floor.run("halt", symbol="ABC")
        self.floor.enter("S", 100 * self.size, BID - 100 * CENT, "B")
        self.floor.run("quote", symbol="ABC")
        self.floor.wait(31 * 60)


def _befall(move: Callable[[Resting], None], terms: dict[str, Any], size: int) -> None:
    is_capped = move in (Resting.many_quotes_that_do_not, Resting.changes_and_cancels)
    # Below the bid they spread over as many levels as there are orders, as far as the band allows.
    limit = (lambda n: BID - CENT * (1 + n % 800)) if is_capped else lambda n: BID + 20 * CENT
    move(Resting(terms, size, limit))


def attribute_workloads() -> Iterator[tuple[str, str, Workload]]:
    moves = [move for name, move in vars(Resting).items() if not name.startswith("_")]
    for name, terms in ATTRIBUTES.items():
        for move in moves:
            yield name, move.__name__.replace("_", " "), partial(_befall, move, terms)
