"""Keeps the house's `order_id`s as they were in release 0.1, which took orders that we refuse.

A stored scenario's later steps, and a journal's later commands, name house orders by number. If an
order that was once taken no longer used up its number, each of them would name the wrong order.
"""

from ...engine.commands import Command, HouseOrder
from ...engine.halts.breaker import ClosedForTheDay
from ...engine.launches.capital_raise import CapitalRaise
from ...engine.market import Market
from ...engine.orders import Order, RejectReason
from ...engine.trading.checks import check


def skip_id_of_refused_step(market: Market, command: Command) -> None:
    """Use up an `order_id` if a scenario's refused step is an order that release 0.1 took.

    Call this straight after the refusal, while the market is still as the command found it.
    """
    if not isinstance(command, HouseOrder) or command.symbol not in market.stocks:
        return
    order = command.to_order(market)
    rejection = check(market, order)
    if rejection and _was_taken_by_release_0_1(market, order, rejection.reason):
        market.house_orders += 1


def _was_taken_by_release_0_1(market: Market, order: Order, reason: RejectReason) -> bool:
    """Return whether the order is rejected by one of the four checks that release 0.1 lacked.

    Each shares its reject reason with older checks, so the market's state tells them apart.
    """
    stock = order.stock
    if reason == "closed":
        # A day order after the Closing Cross, as against any order outside system hours.
        return market.is_open
    if reason == "price":
        # A market order in a direct listing with a capital raise.
        return order.limit is None and isinstance(stock.halt, CapitalRaise)
    if not stock.listing.is_listed_elsewhere:
        return False
    if reason == "halted":
        # Any order in a stock that another market has halted and will reopen.
        has_another_cause = (
            stock.operational_halt
            or stock.listing.launch
            or isinstance(stock.halt, ClosedForTheDay)
        )
        return not has_another_cause
    if reason == "cross":
        # An order for a halt cross in such a stock, when it is not halted.
        return order.cross == "halt" and not order.attributes.imbalance_only
    return False
