"""Workloads that rest many orders with one attribute, and then trade or quote against them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ....protocol import ouch50
from ....protocol.ouch50 import options
from .workload import (
    ASK,
    BID,
    CENT,
    FEW_QUOTES,
    NamedWorkload,
    WorkloadExchange,
    cent_if_odd,
    spaced_name,
)

# The buys' terms: options, and fields of Enter Order. `min_quantity` is the account's setting.
ATTRIBUTES: dict[str, dict[str, Any]] = {
    "plain": {},
    "hidden": {"display": "N"},
    "attributed": {"display": "A"},
    "min_quantity": {"min_qty": 200, "display": "N"},
    "min_quantity of each": {"min_qty": 200, "display": "N", "min_quantity": "each"},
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


class RestingBuys:
    """An exchange that holds `size` buys with the same terms. Each method is one workload."""

    def __init__(self, terms: dict[str, Any], size: int, limit: Callable[[int], int]) -> None:
        """Enter the buys. `limit(n)` is the price of the nth."""
        order_terms = dict(terms)
        self.exchange = WorkloadExchange(min_quantity=order_terms.pop("min_quantity", "total"))
        self.size = size
        self.channel = options(user_ref_idx=terms.get("user_ref_idx", 0))
        self.orders = [self.exchange.enter("B", 300, limit(n), **order_terms) for n in range(size)]
        if not self.exchange.sequencer.ports["ouch50", "A"].desk.orders:
            raise AssertionError(f"no order with {terms} came to rest")

    def small_sells(self) -> None:
        """Send one small IOC sell for each buy."""
        for _ in self.orders:
            self.exchange.enter("S", 100, BID, "B", time_in_force="3")

    def small_sells_that_rest(self) -> None:
        """Send one small hidden sell for each buy. It rests if it cannot trade."""
        for _ in self.orders:
            self.exchange.enter("S", 100, BID, "B", display="N")

    def sells_too_large_to_fill(self) -> None:
        """Send one IOC sell for each buy, with a minimum that the whole book cannot meet."""
        for _ in self.orders:
            self.exchange.enter("S", 999_999, BID, "B", time_in_force="3", min_qty=999_999)

    def changes_and_cancels(self) -> None:
        """Reduce every buy, and then cancel them all, newest first."""
        for number in self.orders:
            self.exchange.send(ouch50.ModifyOrder(number, "B", 250, self.channel))
        for number in reversed(self.orders):
            self.exchange.send(ouch50.CancelOrder(number, 0, self.channel))

    def a_few_quotes_that_move_them(self) -> None:
        """Move the away quote a few times, which reprices every pegged buy."""
        for n in range(FEW_QUOTES):
            self.exchange.set_away_quote(BID + cent_if_odd(n), ASK + cent_if_odd(n))

    def many_quotes_that_do_not(self) -> None:
        """Move the away quote once for each buy, while their limits keep the buys in place."""
        for n in range(self.size):
            self.exchange.set_away_quote(BID + cent_if_odd(n), ASK + n % 3 * CENT)

    def a_halt_and_the_close(self) -> None:
        """Halt the stock, reopen it against one large sell, and run past the close."""
        self.exchange.run("halt", symbol="ABC")
        self.exchange.enter("S", 100 * self.size, BID - 100 * CENT, "B")
        self.exchange.run("quote", symbol="ABC")
        self.exchange.wait(31 * 60)


def _below_the_bid(n: int) -> int:
    """Return a limit that gives the nth order its own level, as far as the LULD band allows."""
    return BID - CENT * (1 + n % 800)


def _inside_the_spread(n: int) -> int:
    """Return the same limit for every order, 20 cents above the bid."""
    return BID + 20 * CENT


# Each action, and the limits of the buys that it acts on
ACTIONS: dict[Callable[[RestingBuys], None], Callable[[int], int]] = {
    RestingBuys.small_sells: _inside_the_spread,
    RestingBuys.small_sells_that_rest: _inside_the_spread,
    RestingBuys.sells_too_large_to_fill: _inside_the_spread,
    RestingBuys.changes_and_cancels: _below_the_bid,
    RestingBuys.a_few_quotes_that_move_them: _inside_the_spread,
    RestingBuys.many_quotes_that_do_not: _below_the_bid,
    RestingBuys.a_halt_and_the_close: _inside_the_spread,
}


def _rest_buys_and_act(
    action: Callable[[RestingBuys], None], terms: dict[str, Any], size: int
) -> None:
    action(RestingBuys(terms, size, ACTIONS[action]))


def attribute_workloads() -> Iterator[NamedWorkload]:
    """Yield a workload for each action on the buys of each attribute."""
    for name, terms in ATTRIBUTES.items():
        for action in ACTIONS:
            workload = partial(_rest_buys_and_act, action, terms)
            yield NamedWorkload(name, workload, variant=spaced_name(action))
