"""Seeded days in one stock that is a few cents wide, so that orders and quotes keep meeting."""

from haltcross.protocol import ouch50
from support.invariants import Invariants
from support.offline import OfflineExchange, ns, px
from support.seeded_flow import SeededFlow
from support.story import price

CENT = 100
# The OUCH 5.0 options that an order may carry
KINDS = (
    {}, {}, {}, {"max_floor": 100}, {"post_only": "P"}, {"min_qty": 500}, {"min_qty": 200},
    {"price_type": "M"}, {"price_type": "m"}, {"price_type": "M", "min_qty": 200},
    {"price_type": "M", "post_only": "P"}, {"price_type": "m", "post_only": "P"},
    {"price_type": "M", "post_only": "P", "min_qty": 200},
    {"price_type": "R"}, {"price_type": "R", "peg_offset": CENT}, {"price_type": "P"},
    {"price_type": "P", "peg_offset": -CENT},
    {"price_type": "P", "peg_offset": 150, "min_qty": 200},
)  # fmt: skip


class CrowdedFlow(SeededFlow):
    """A seeded day of orders with every attribute, in a stock that trades around $90.

    After a close of $100, that is where the short sale price test starts. Unless `is_checked`, the
    invariants are not checked.
    """

    def __init__(self, seed, is_checked=True):
        super().__init__(seed, MOVES)
        self.pick = self.rng.choice
        # With a close of $94.74, the lower LULD band is $90.00 instead.
        listing = {"previous_close": "94.74", "luld_tier": 1} if seed % 5 == 4 else {}
        accounts = [{"username": name, "password": "x"} for name in ("ALICE", "BOB")]
        accounts[1] |= {"min_quantity": "each", "post_only": self.pick(["cancel", "reprice"])}
        self.exchange = OfflineExchange(
            start=self.pick(["09:20", "10:00", "10:00", "10:00", "15:30"]),
            symbols=[{"symbol": "ABC", "previous_close": "100.00"} | listing],
            accounts=accounts,
            protections=seed % 2 == 1,
            rules="2013" if seed % 7 == 6 else "2025",
            seed=seed,
        )
        self.audit = Invariants(self.exchange)
        if not is_checked:
            self.audit.check = lambda: None
        self.numbers = []  # The account, number and side of every order
        self.may_sweep = seed % 3 == 0
        self.last_away_quote = None
        self.middle = px("90.05")

    def price(self):
        return self.middle + self.rng.randint(-4, 4) * CENT

    def terms(self, side):
        """Return random terms for a new order or a replacement on that side."""
        options = dict(self.pick(KINDS))
        limit = self.price() + (-CENT if side == "B" else CENT)
        beyond = self.rng.randint(1, 4) * (CENT if side == "B" else -CENT)
        ways_to_take = [
            {"trade_now": "Y"},
            {"discretion_price": limit + beyond},
            {"discretion_price_type": "M"},
            {"discretion_price_type": "R", "discretion_peg_offset": beyond},
            {"discretion_price_type": "P", "discretion_price": limit + beyond},
        ]
        if self.rng.random() < 0.3:
            options |= self.pick(ways_to_take)
        if self.rng.random() < 0.1:
            options["aiq_strategy"] = self.pick("YOW1")
        return {
            "quantity": self.pick([30, 100, 100, 200, 300, 500]),
            "price": limit,
            "time_in_force": self.pick("0055553"),
            "display": self.pick("YNNNN" if "min_qty" in options else "YYYANN"),
            "appendage": ouch50.options(**options),
        }

    def enter(self, **fields):
        account = self.rng.randrange(2)
        side = self.pick("BBBSTT")
        number = self.exchange.traders[account].next_number()
        self.numbers.append((account, number, side))
        terms = self.terms(side) | fields
        self.audit.send(account, ouch50.EnterOrder(number, side, symbol="ABC", **terms))


def enter(flow):
    flow.enter(intermarket_sweep="Y" if flow.may_sweep and flow.rng.random() < 0.1 else "N")


def enter_for_a_cross(flow):
    cross = flow.pick(["H", "O" if flow.exchange.market.now < ns("09:30:00") else "C"])
    flow.enter(cross_type=cross, appendage=(), **flow.pick([{}, {"price": ouch50.MARKET_PRICE}]))


def change(flow):
    """Cancel, modify or replace one of the last 40 orders, which may be done by now."""
    if not flow.numbers:
        return
    account, number, side = flow.pick(flow.numbers[-40:])
    marking = "B" if side == "B" else flow.pick("STTE")
    new = flow.exchange.traders[account].next_number()
    request = flow.pick(
        [
            ouch50.CancelOrder(number, flow.pick([0, 0, 100])),
            ouch50.ModifyOrder(number, marking, flow.pick([30, 100])),
            ouch50.ReplaceOrder(number, new, **flow.terms(side)),
        ]
    )
    if isinstance(request, ouch50.ReplaceOrder):
        flow.numbers.append((account, new, side))
    flow.audit.send(account, request)


def away_quote(flow):
    """Set a new away quote, which may be crossed or lack a side, or repeat the last one."""
    if flow.last_away_quote and flow.rng.random() < 0.1:
        flow.audit.run("away_quote", "ABC", **flow.last_away_quote)
        return
    flow.middle += flow.rng.randint(-2, 2) * CENT
    bid = flow.price() - 2 * CENT
    sides = {"bid": price(bid), "ask": price(bid + flow.pick([-1, 0, 1, 1, 2, 3, 5, 8]) * CENT)}
    quoted_sides = flow.pick([["bid", "ask"]] * 8 + [["bid"], ["ask"], []])
    flow.last_away_quote = {side: sides[side] for side in quoted_sides}
    flow.audit.run("away_quote", "ABC", **flow.last_away_quote)


def price_test(flow):
    flow.audit.run("reg_sho", "ABC", state=flow.pick(["triggered", "triggered", "none"]))


def halt(flow):
    """Halt the stock, make a few moves in the halt, and let it reopen."""
    flow.audit.run("halt", "ABC", reference_price="90.00")
    for move in flow.rng.choices([enter, enter, enter_for_a_cross, change, price_test], k=8):
        move(flow)
    flow.audit.run("quote", "ABC")
    flow.audit.advance(300)


def operational_halt(flow):
    flow.audit.run("operational_halt", "ABC")
    flow.pick([change, away_quote, price_test])(flow)
    flow.audit.run("operational_resume", "ABC")


def advance(flow):
    flow.audit.advance(flow.pick([0.5, 2, 30, 200]))


MOVES = {
    enter: 60,
    enter_for_a_cross: 2,
    change: 18,
    away_quote: 10,
    price_test: 0.6,
    halt: 0.4,
    operational_halt: 0.3,
    advance: 3,
}
