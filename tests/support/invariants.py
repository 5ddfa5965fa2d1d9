"""What must hold whatever the procedure or order type, judged from the wire after every input."""

from collections import Counter
from dataclasses import dataclass

from haltcross.engine.errors import CommandError
from haltcross.protocol import itch, ouch50
from support.feed_book import FeedBook

CROSS_FLAGS = {"O": "O", "M": "O", "C": "C", "L": "C", "H": "H", "K": "H"}


@dataclass
class Open:
    symbol: str
    is_buy: bool
    limit: int | None
    leaves: int


class Invariants:
    """`every_order_is_ours` is false when the house or the background flow also trades."""

    def __init__(self, floor, *, every_order_is_ours=True):
        self.floor, self.book, self.orders, self.seen = floor, FeedBook(), {}, Counter()
        self._complete = every_order_is_ours
        self._limits, self._stopped, self._matches, self._time = {}, set(), set(), 0
        self._follow_feed(map(itch.decode, floor.feed.raw()))

    def send(self, account, message):
        if isinstance(message, ouch50.EnterOrder | ouch50.ReplaceOrder):
            self._limits[account, message.user_ref_num] = message.price
        self.floor.traders[account].send(message)
        self.check()

    def run(self, command, symbol=None, **arguments):
        """Any command may be refused, but then nothing may change."""
        before = self._snapshot()
        try:
            reply = self.floor.run(command, symbol, **arguments)
        except CommandError:
            assert not self.floor.market.events, f"a refused {command} left events behind"
            assert self._snapshot() == before, f"a refused {command} changed the market"
            self.seen["refused"] += 1
            return None
        self.seen[command] += 1
        self.check()
        return reply

    def advance(self, seconds):
        self.floor.advance(by=seconds)
        self.check()

    def _snapshot(self):
        market = self.floor.market
        stocks = [
            (
                [(o.id, o.price, o.leaves) for o in stock.orders()],
                stock.halt and {k: v for k, v in vars(stock.halt).items() if k != "_priced"},
                stock.operational_halt,
                len(stock.tape.prices),
            )
            for stock in market.stocks.values()
        ]
        return self.floor.sequencer.next_due(), self.floor.sequencer.feed.last, stocks

    def check(self):
        printed = self._follow_feed(self.floor.feed.new())
        filled = Counter()
        for account, trader in enumerate(self.floor.traders):
            for m in trader.new():
                self._follow_order(account, m, filled)
        if self._complete:
            assert printed == filled, f"volume: printed {printed}, filled {filled}"
        for symbol, stock in self.floor.market.stocks.items():
            self._check_stock(symbol, stock)

    def _follow_feed(self, messages):
        printed = Counter()
        for m in messages:
            assert m.timestamp >= self._time, f"time ran backwards: {m}"
            self._time = m.timestamp
            self.seen[f"itch {m.type}"] += 1
            symbol = self.book.symbols.get(m.stock_locate)
            if m.type in "EP":
                assert self.book.states[symbol] == "T", f"traded while halted: {m}"
            if m.type in "EP" or (m.type == "Q" and m.shares):
                assert symbol not in self._stopped, f"traded in an operational halt: {m}"
                assert m.match_number not in self._matches, f"match used twice: {m}"
                self._matches.add(m.match_number)
                price = self.book.orders[m.order_reference].price if m.type == "E" else m.price
                trade = m.cross_type if m.type == "Q" else m.match_number
                self.seen[f"cross {trade}"] += m.type == "Q"
                for is_buy in (True, False):
                    printed[symbol, m.timestamp, trade, price, is_buy] += m.shares
            elif m.type == "C":
                assert m.printable == "N", f"a cross's shares are counted twice: {m}"
            elif m.type == "h":
                (self._stopped.add if m.action == "H" else self._stopped.discard)(symbol)
            elif m.type == "H":
                self.seen[f"state {m.trading_state} {m.reason}".strip()] += 1
            elif m.type == "J":
                assert m.lower_collar <= m.reference_price <= m.upper_collar, m
                self.seen[f"extension {min(m.extension, 2)}"] += 1
            self.book.apply(m)
        return printed

    def _follow_order(self, account, m, filled):
        self.seen[f"ouch {m.type}"] += 1
        if m.type not in "AUCEDM":
            return
        key = account, m.user_ref_num
        if m.type in "AU":
            if m.type == "U":
                del self.orders[account, m.orig_user_ref_num]
            limit = self._limits.get(key, m.price)
            limit = None if limit == ouch50.MARKET_PRICE else limit
            if m.order_state == "L":
                self.orders[key] = Open(m.symbol, m.side == "B", limit, m.quantity)
            return
        order = self.orders[key]
        shares = m.decrement_shares if m.type == "D" else m.quantity
        order.leaves = shares if m.type == "M" else order.leaves - shares
        assert order.leaves >= 0, f"shares not conserved: {m}"
        if m.type == "C":
            self.seen[f"canceled {m.reason}"] += 1
        if m.type == "E":
            self.seen[f"liquidity {m.liquidity_flag}"] += 1
            if order.limit is not None:
                within = m.price <= order.limit if order.is_buy else m.price >= order.limit
                assert within, f"traded through its limit: {m}, {order}"
            trade = CROSS_FLAGS.get(m.liquidity_flag, m.match_number)
            filled[order.symbol, m.timestamp, trade, m.price, order.is_buy] += shares
        if not order.leaves:
            del self.orders[key]

    def _check_stock(self, symbol, stock):
        for side, letter in ((stock.book.bids, "B"), (stock.book.asks, "S")):
            shown = [(o.feed_id, o.price, o.shown) for o in side.orders() if o.shown]
            assert self.book.queue(symbol, letter) == shown, f"{symbol}: the books differ"
        if self.book.states.get(symbol) == "T":
            assert not stock.book.is_crossed, f"{symbol} trades with a crossed book"
            if stock.bands:
                bid, ask = stock.book.bids.best, stock.book.asks.best
                assert not bid or bid.price <= stock.bands.upper, "a bid is above the band"
                assert not ask or ask.price >= stock.bands.lower, "an offer is below the band"
        desks = {trader.port.desk for trader in self.floor.traders}
        held = sorted(o.leaves for o in stock.orders() if o.desk in desks)
        told = sorted(o.leaves for o in self.orders.values() if o.symbol == symbol)
        assert held == told, f"{symbol}: the engine holds {held}, but the owners were told {told}"
