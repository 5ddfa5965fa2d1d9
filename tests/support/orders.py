"""Short ways to set up a book."""

from haltcross.protocol import ouch50
from support.floor import Floor

GTX, IOC, HIDDEN = {"time_in_force": "5"}, {"time_in_force": "3"}, {"display": "N"}
OPEN, CLOSE = {"cross_type": "O"}, {"cross_type": "C"}


def asking(**values):
    return {"appendage": ouch50.options(**values)}


def house(floor, side, shares, price, **keys):
    return floor.run("order", "ABC", side=side, shares=shares, price=price, **keys)["order_id"]


def quoted(bid="99.00", ask="101.00", close="100.00", listing=None, account=None, **keys):
    """The house's orders 1 and 2 make the quote. `account` holds more keys for ALICE."""
    accounts = [{"username": "ALICE", "password": "x", **(account or {})}]
    floor = Floor(
        symbols=[{"symbol": "ABC", "previous_close": close, **(listing or {})}],
        accounts=[*accounts, {"username": "BOB", "password": "x"}],
        **keys,
    )
    for side, limit in (("buy", bid), ("sell", ask)):
        if limit:
            house(floor, side, 100, limit)
    floor.skip()
    return floor


def reopen(floor):
    floor.run("quote", "ABC")
    floor.skip()
    floor.advance(by=300)
