"""Seeded streams of requests and commands. To add a move, write it and list it in MOVES."""

import hashlib

from haltcross.protocol import ouch50
from support.audit import Audit
from support.brute_force import ticks
from support.offline import OfflineExchange, px
from support.seeded_flow import SeededFlow

# For each stock: its previous close, its usual prices, and prices beyond the first collars.
STOCKS = {
    "ABC": ("5.00", ticks(px("4.96"), px("5.04")), [px("6.50"), px("7.50"), px("3.50")]),
    "PENNY": ("1.00", ticks(px("0.9996"), px("1.04")), [px("1.75"), px("2.25")]),
    "XYZ": ("12.35", ticks(px("12.32"), px("12.38")), [px("14.00"), px("10.50")]),
}
ACCOUNTS = ("ALICE", "BOB", "CAROL")
# Clear of the open and the close, which this model does not know; support.wild_flow meets them.
STARTS = ("10:00:00", "07:00:00", "13:00:00", "11:30:00")
SIZES = (1, 37, 100, 100, 100, 200, 300, 500)
BAD_TERMS = ({"quantity": 0}, {"quantity": 1_000_000}, {"price": 0}, {"price": px("5.001")})
BAD_ORDERS = (*BAD_TERMS, {"symbol": "NOPE"}, {"side": "?"}, {"display": "?"})


class Flow(SeededFlow):
    """A seeded day of plain orders and news halts, in which `Audit` predicts every message."""

    def __init__(self, seed):
        super().__init__(seed, MOVES)
        self.exchange = OfflineExchange(
            start=STARTS[seed % len(STARTS)],
            symbols=[{"symbol": s, "previous_close": row[0]} for s, row in STOCKS.items()],
            accounts=[{"username": name, "password": "secret"} for name in ACCOUNTS],
        )
        self.audit = Audit(self.exchange)
        self.sent = []  # (account, request), for each request that used up its number.

    def digest(self):
        """Return a hash of every byte that the feed and the accounts were sent."""
        streams = self.streams()
        return hashlib.sha256(repr([list(map(bytes, s)) for s in streams]).encode()).hexdigest()

    def symbol(self, states="THQ"):
        """Return a random symbol that is in one of these trading states, or None."""
        return self.pick([s for s in STOCKS if self.audit.book.states[s] in states])

    def entry(self):
        """Return a random open order from the model, or None."""
        return self.pick(list(self.audit.ledger.open.values()))

    def pick(self, choices):
        return self.rng.choice(choices) if choices else None

    def terms(self, symbol):
        return {
            "quantity": self.pick(SIZES),
            "price": self.pick(STOCKS[symbol][1]),
            "time_in_force": self.pick("0005553"),
            "display": self.pick("YYYANN"),
        }

    def order(self, symbol, /, **fields):
        """Make up a new order, and return its account and its request without sending it."""
        account = self.rng.randrange(len(ACCOUNTS))
        number = self.exchange.traders[account].next_number()
        fields = {"symbol": symbol, "side": self.pick("BBBSTE"), **self.terms(symbol), **fields}
        self.sent.append((account, ouch50.EnterOrder(number, **fields)))
        return self.sent[-1]

    def enter(self, symbol, **fields):
        """Send a random valid order, and check that it is accepted as sent."""
        account, order = self.order(symbol, **fields)
        reply = self.audit.send(account, order)[0]
        assert reply.type == "A", f"{order} got {reply}"
        for name in ("user_ref_num", "side", "quantity", "symbol", "price", "display"):
            assert getattr(reply, name) == getattr(order, name), f"{order} got {reply}"


def enter(flow):
    flow.enter(flow.symbol())


def enter_for_cross(flow):
    if symbol := flow.symbol("HQ"):
        flow.enter(symbol, cross_type="H", **flow.pick([{}, {"price": ouch50.MARKET_PRICE}]))


def push_past_collars(flow):
    if symbol := flow.symbol("HQ"):
        price = flow.pick(STOCKS[symbol][2])
        for side in "BS":
            flow.enter(symbol, side=side, quantity=5000, price=price, time_in_force="5")


def enter_invalid(flow):
    flow.audit.send_refused(*flow.order(flow.symbol(), **flow.pick(BAD_ORDERS)), reply="J")


def resend(flow):
    if flow.sent:
        flow.audit.send_refused(*flow.pick(flow.sent))


def replace(flow):
    if entry := flow.entry():
        account, old = entry.key
        number = flow.exchange.traders[account].next_number()
        request = ouch50.ReplaceOrder(old, number, **flow.terms(entry.symbol))
        shares = max(0, request.quantity - entry.executed)
        reply = flow.audit.send(account, request)[0]
        assert (reply.type, reply.quantity, reply.price) == ("U", shares, request.price), reply
        flow.sent.append((account, request))


def replace_invalid(flow):
    if entry := flow.entry():
        account, old = entry.key
        leaves = entry.leaves
        number = flow.exchange.traders[account].last_number + 1  # It stays free.
        terms = flow.terms(entry.symbol) | flow.pick(BAD_TERMS[1:])
        replies = flow.audit.send(account, ouch50.ReplaceOrder(old, number, **terms))
        assert [(m.type, m.user_ref_num, m.quantity) for m in replies] == [("C", old, leaves)]


def cancel(flow):
    if entry := flow.entry():
        account, number = entry.key
        request = ouch50.CancelOrder(number, flow.pick([0, 0, 0, 50, 100, 250]))
        leaves = max(0, request.quantity - entry.executed)
        if leaves >= entry.leaves:
            flow.audit.send_refused(account, request)
        else:
            assert [m.type for m in flow.audit.send(account, request)] == ["C"]
            assert entry.leaves == leaves, f"{request} left {entry}"


def modify(flow):
    if entry := flow.entry():
        account, number = entry.key
        side = "B" if entry.is_buy else flow.pick("STE")
        leaves = flow.rng.randrange(entry.leaves)
        request = ouch50.ModifyOrder(number, side, entry.executed + leaves)
        replies = flow.audit.send(account, request)
        assert [(m.type, m.side, m.quantity) for m in replies] == [("M", side, leaves)]


def modify_illegally(flow):
    if entry := flow.entry():
        account, number = entry.key
        own = "B" if entry.is_buy else "S"
        other = "S" if entry.is_buy else "B"
        side, shares = flow.pick([(other, 1), (own, entry.executed + entry.leaves + 1)])
        flow.audit.send_refused(account, ouch50.ModifyOrder(number, side, shares))


def change_finished_order(flow):
    account = flow.rng.randrange(len(ACCOUNTS))
    free = flow.exchange.traders[account].last_number + 1
    old = flow.rng.randint(1, free)
    if (account, old) not in flow.audit.ledger.open:
        requests = [
            ouch50.CancelOrder(old),
            ouch50.ModifyOrder(old, "S", 1),
            ouch50.ReplaceOrder(old, free, 100, px("5.00")),
        ]
        flow.audit.send_refused(account, flow.pick(requests))


def halt(flow):
    if symbol := flow.symbol("T") or flow.symbol("Q"):
        flow.audit.run("halt", symbol)


def quote(flow):
    if symbol := flow.symbol("H"):
        flow.audit.run("quote", symbol)


def hold(flow):
    if symbol := flow.symbol("Q"):
        flow.audit.run("hold", symbol)
        flow.audit.advance(flow.pick([1, 30, 301]))
        enter(flow)
        assert flow.audit.book.states[symbol] == "Q", "released while held"
        flow.audit.run("unhold", symbol)


def command_invalid(flow):
    command = flow.pick(["quote", "hold", "unhold"])
    flow.audit.run_refused(command, flow.pick([flow.symbol("T") or "NOPE", "NOPE"]))


def advance(flow):
    flow.audit.advance(flow.pick([0.001, 0.25, 1, 7, 60, 150, 300]))


MOVES = {
    enter: 40,
    enter_for_cross: 6,
    push_past_collars: 1,
    enter_invalid: 2,
    resend: 2,
    replace: 10,
    replace_invalid: 1,
    cancel: 10,
    modify: 4,
    modify_illegally: 1,
    change_finished_order: 2,
    halt: 1.5,
    quote: 5,
    hold: 0.5,
    command_invalid: 1,
    advance: 8,
}
