"""Short ways to set up a book."""

from haltcross.protocol import ouch50
from support.offline import OfflineExchange

# OUCH 5.0 fields, to pass to an order with **
GTX = {"time_in_force": "5"}  # Good through extended hours
IOC = {"time_in_force": "3"}
HIDDEN = {"display": "N"}
OPEN = {"cross_type": "O"}
CLOSE = {"cross_type": "C"}


def asking(**values):
    """Return the OUCH 5.0 field that carries these options, to pass to an order with **."""
    return {"appendage": ouch50.options(**values)}


def house(exchange, side, shares, price, **keys):
    """Enter an order of the house's in ABC, and return its order id."""
    return exchange.run("order", "ABC", side=side, shares=shares, price=price, **keys)["order_id"]


def quoted(bid="99.00", ask="101.00", close="100.00", listing=None, account=None, **keys):
    """Return a market in which the house's orders 1 and 2 quote ABC. A side may be None.

    `listing` holds more keys for ABC, and `account` more for ALICE.
    """
    accounts = [{"username": "ALICE", "password": "x", **(account or {})}]
    exchange = OfflineExchange(
        symbols=[{"symbol": "ABC", "previous_close": close, **(listing or {})}],
        accounts=[*accounts, {"username": "BOB", "password": "x"}],
        **keys,
    )
    for side, limit in (("buy", bid), ("sell", ask)):
        if limit:
            house(exchange, side, 100, limit)
    exchange.skip()
    return exchange


def reopen(exchange):
    """Start ABC's quoting, drop the messages so far, and let its first period run out."""
    exchange.run("quote", "ABC")
    exchange.skip()
    exchange.advance(by=300)
