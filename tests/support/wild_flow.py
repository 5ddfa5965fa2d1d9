"""Seeded streams that mix every procedure and order type, legal in the moment or not."""

from haltcross.engine.times import format_time
from haltcross.protocol import ouch50
from support.invariants import Invariants
from support.offline import OfflineExchange, ns, px
from support.seeded_flow import SeededFlow
from support.story import price

CLOSES = {"ABC": "20.00", "TIER": "10.00", "PENNY": "0.90"}
LAUNCHES = {"NEWCO": "ipo", "DIRECT": "direct", "FUND": "etp", "RAISE": "direct-raise"}
ERAS = ("2025", "2025", "2025", "2013", "2025", "pre-2013")
STARTS = ("09:20:00", "09:24:00", "10:00:00", "15:42:00", "15:35:00")
ATTRIBUTES = (
    {},
    {"post_only": "P"},
    {"max_floor": 100},
    {"min_qty": 200},
    {"expire_time": 20},
    {"price_type": "M"},
    {"price_type": "M", "min_qty": 100},
    {"price_type": "R"},
    {"price_type": "R", "peg_offset": -100, "max_floor": 100},
    {"price_type": "P", "peg_offset": 200},
    {"price_type": "m"},
    {"price_type": "M", "post_only": "P"},
    {"price_type": "m", "post_only": "P", "min_qty": 100},
    {"post_only": "P", "max_floor": 100},
    {"max_floor": 250, "random_reserves": 100},
    {"trade_now": "Y"},
    {"trade_now": "Y", "min_qty": 150},
    {"discretion_price_type": "M"},
    {"discretion_price_type": "R", "discretion_peg_offset": 100, "price_type": "R"},
    {"discretion_price": None, "max_floor": 100},
)


class WildFlow(SeededFlow):
    """A seeded day that mixes every procedure and order type, checked by `Invariants`."""

    def __init__(self, seed):
        super().__init__(seed, MOVES)
        rng = self.rng
        era = ERAS[seed % len(ERAS)]
        start = STARTS[seed % len(STARTS)]
        symbols = [
            {"symbol": name, "previous_close": close, "luld_tier": None if name == "ABC" else 1}
            for name, close in CLOSES.items()
        ]
        kinds = [
            (name, kind)
            for name, kind in LAUNCHES.items()
            if (era == "2025" or kind in ("ipo", "direct")) and (kind != "etp" or start < "09:30")
        ]
        self.launch, kind = rng.choice(kinds)
        symbols.append({"symbol": self.launch, "launch": kind, "launch_price": "15.00"})
        self.prices = {name: px(close) for name, close in CLOSES.items()} | {self.launch: px("15")}
        accounts = [{"username": name, "password": "x"} for name in ("ALICE", "BOB", "CAROL")]
        accounts[2]["self_match"] = "Y"
        accounts[1] |= {"post_only": "cancel", "min_quantity": "each"}
        symbols[2]["market_category"] = "N" if seed % 4 == 1 else "Q"
        settings = {"protections": seed % 3 == 1, "real_timing": seed % 7 in (0, 1, 4)}
        self.exchange = OfflineExchange(
            start=start, rules=era, seed=seed, symbols=symbols, accounts=accounts, **settings
        )
        self.audit = Invariants(self.exchange)
        self.pick = rng.choice

    def symbol(self):
        return self.pick(list(self.prices))

    def price(self, symbol):
        """Return a random valid price, which is usually near the stock's first price."""
        spread = self.pick([0.002, 0.002, 0.002, 0.02, 0.15])
        units = int(self.prices[symbol] * (1 + self.rng.uniform(-spread, spread)))
        return units - units % 100 if units > 10_000 else units

    def terms(self, symbol):
        return {
            "quantity": self.pick([37, 100, 100, 200, 500, 1000]),
            "price": self.price(symbol),
            "time_in_force": self.pick("0005553"),
            "display": self.pick("YYYYANN"),
        }

    def attributes(self, symbol):
        """Return the request fields for a random set of order attributes."""
        options = self.pick(ATTRIBUTES) | self.pick(
            [{}, {}, {"aiq_strategy": self.pick("YDOWRE1")}]
        )
        if "discretion_price" in options:
            options["discretion_price"] = self.price(symbol)
        fields = {"appendage": ouch50.options(**options)}
        if "expire_time" in options:
            fields["time_in_force"] = "6"
        return fields

    def enter(self, symbol, **fields):
        account = self.rng.randrange(3)
        number = self.exchange.traders[account].next_number()
        fields = {"side": self.pick("BBBSST"), **self.terms(symbol), **fields}
        self.audit.send(account, ouch50.EnterOrder(number, symbol=symbol, **fields))

    def open_order(self):
        """Return the (account, UserRefNum) of a random open order, or None."""
        return self.pick(list(self.audit.orders)) if self.audit.orders else None


def enter(flow):
    flow.enter(flow.symbol())


def enter_for_halt_cross(flow):
    flow.enter(flow.symbol(), cross_type="H", **flow.pick([{}, {"price": ouch50.MARKET_PRICE}]))


def enter_with_attributes(flow):
    symbol = flow.symbol()
    sweep = "Y" if symbol == "ABC" and flow.rng.random() < 0.1 else "N"
    flow.enter(symbol, intermarket_sweep=sweep, **flow.attributes(symbol))


def enter_for_open_or_close(flow):
    symbol = flow.symbol()
    now = flow.exchange.market.now
    if now < ns("09:30:00"):
        cross = "O"
    elif now < ns("16:00:00"):
        cross = "C"
    else:
        cross = "A"  # The Extended Trading Close
    offsetting = {"appendage": ouch50.options(handle_inst="I")}
    kinds = [{}, {"time_in_force": "E"}, {"price": ouch50.MARKET_PRICE}, offsetting]
    flow.enter(symbol, cross_type=cross, **flow.pick(kinds))


def away_quote(flow):
    symbol = flow.symbol()
    sides = {side: price(flow.price(symbol)) for side in flow.pick([["bid", "ask"], ["bid"], []])}
    flow.audit.run("away_quote", symbol, **sides)


def mass_cancel(flow):
    account = flow.rng.randrange(3)
    number = flow.exchange.traders[account].next_number()
    flow.audit.send(account, ouch50.MassCancel(number, "", flow.symbol()))


def force_extensions(flow):
    """Send a market order whose imbalance outlasts two periods of a halt, and wait them out."""
    symbol = flow.symbol()
    flow.enter(symbol, cross_type="H", price=ouch50.MARKET_PRICE, quantity=50_000)
    flow.audit.run("quote", symbol)
    flow.audit.advance(601)


def change(flow):
    """Cancel, modify or replace a random open order."""
    if key := flow.open_order():
        account, number = key
        order = flow.audit.orders[key]
        new = flow.exchange.traders[account].next_number()
        requests = [
            ouch50.CancelOrder(number, flow.pick([0, 0, 100])),
            ouch50.ModifyOrder(number, "B" if order.is_buy else "S", flow.pick([50, 300])),
            ouch50.ReplaceOrder(number, new, **flow.terms(order.symbol)),
            ouch50.ReplaceOrder(
                number, new, **flow.terms(order.symbol) | flow.attributes(order.symbol)
            ),
        ]
        flow.audit.send(account, flow.pick(requests))


def halt(flow):
    flow.audit.run("halt", flow.symbol(), reason=flow.pick(["T1", "T2"]))


def quote(flow):
    flow.audit.run("quote", flow.symbol())


def pause(flow):
    bands = {"lower_band": "18.00", "upper_band": "20.00"}
    symbol = flow.pick(["ABC", "TIER"])
    direction = flow.pick(["up", "down"])
    flow.audit.run("pause", symbol, direction=direction, **(bands if symbol == "ABC" else {}))


def breaker(flow):
    flow.audit.run("breaker", level=flow.pick([1, 1, 1, 2, 2, 3]))


def launch(flow):
    """Send commands from the launch's agent, which are usually `ready` and `approve`."""
    for command in flow.pick([["ready", "approve"]] * 4 + [["not_ready"], ["extend"], ["confirm"]]):
        flow.audit.run(command, flow.launch)


def rearrange_launch(flow):
    command, arguments = flow.pick(
        [
            ("postpone", {}),
            ("bands", {"upper": "0.25", "lower": flow.pick(["0.50", "0.51"])}),
            ("schedule", {"quote_at": format_time(flow.exchange.market.now + ns("00:01:00"))}),
        ]
    )
    flow.audit.run(command, flow.launch, **arguments)


def interrupt(flow):
    """Make a few moves while a stock is held, or in an operational halt."""
    symbol = flow.symbol()
    stop, resume = flow.pick([("hold", "unhold"), ("operational_halt", "operational_resume")])
    flow.audit.run(stop, symbol)
    for move in flow.rng.choices([enter, change, advance], k=3):
        move(flow)
    flow.audit.run(resume, symbol)


def supervise(flow):
    flow.audit.run("reg_sho", flow.symbol(), state=flow.pick(["triggered", "none"]))
    flow.audit.run("break_trade", match=flow.rng.randrange(20))


def add_symbol(flow):
    if flow.audit.run("add_symbol", "LATE", previous_close="5.00", luld_tier=2):
        flow.prices["LATE"] = px("5.00")


def advance(flow):
    flow.audit.advance(flow.pick([0.25, 1, 7, 16, 60, 150, 300]))


MOVES = {
    enter: 50,
    enter_for_halt_cross: 4,
    enter_with_attributes: 30,
    enter_for_open_or_close: 20,
    away_quote: 3,
    mass_cancel: 0.5,
    force_extensions: 0.3,
    change: 16,
    halt: 1,
    quote: 5,
    pause: 0.7,
    breaker: 0.3,
    launch: 4,
    rearrange_launch: 0.7,
    interrupt: 0.7,
    supervise: 1,
    add_symbol: 0.2,
    advance: 12,
}
