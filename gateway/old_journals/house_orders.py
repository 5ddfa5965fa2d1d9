"""Keeps the meaning of the house orders in stored scenarios and journals.

Later steps and commands name a house order by its `order_id`. So an order that an earlier release
took must use up its number even if it is now refused, or each of those would name the wrong order.
"""

from msgspec.structs import replace

from ...engine.commands import Command, HouseOrder
from ...engine.halts.breaker import ClosedForTheDay
from ...engine.launches.capital_raise import CapitalRaise
from ...engine.market import Market
from ...engine.orders import Order, RejectReason
from ...engine.trading.checks import find_rejection

# Release 0.1 stored the time in force `extended` for a cross order that named none. So a cross
# order that does name `extended` is stored with this as a third part.
NAMED_MARK = b"named"


def needs_named_mark(command: Command) -> bool:
    """Return whether a command is a cross order with the time in force `extended`."""
    return (
        isinstance(command, HouseOrder)
        and command.cross is not None
        and command.time_in_force == "extended"
    )


def restore_unnamed_time_in_force(command: Command) -> Command:
    """Return a command that was stored with no `NAMED_MARK`, as the operator gave it.

    For a cross order, a stored `extended` without the mark means that no time in force was named.
    """
    if needs_named_mark(command):
        return replace(command, time_in_force=None)
    return command


def skip_id_of_refused_command(market: Market, command: Command) -> bool:
    """Use up an `order_id` if a journal's refused command is an order. Return whether it is one.

    A journal holds only commands that were carried out, so each of its orders once got a number.
    """
    if not isinstance(command, HouseOrder):
        return False
    market.house_orders += 1
    return True


def skip_id_of_refused_step(market: Market, command: Command) -> None:
    """Use up an `order_id` if a scenario's refused step is an order that release 0.1 took.

    Call this straight after the refusal, while the market is still as the command found it.
    """
    if not isinstance(command, HouseOrder) or command.symbol not in market.stocks:
        return
    order = command.to_order(market)
    rejection = find_rejection(market, order)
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
