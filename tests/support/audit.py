"""Drives a test market, and checks all that it sends against the independent models.

To add a check, write a method and call it from `Audit.step` or `Audit.check_instant`.
"""

from collections import Counter, defaultdict

import pytest

from haltcross.engine.errors import CommandError
from haltcross.protocol import itch
from support.feed_book import FeedBook
from support.itchfeed_witness import assert_itchfeed_agrees
from support.ledger import OpenOrders
from support.offline import ns

OPEN = ns("09:30:00")
CLOSE = ns("16:00:00")
SECOND = ns("00:00:01")
PERIOD = ns("00:05:00")  # Of a halt's quoting


class Audit:
    """Sends requests and commands, and predicts each fill, NOII and collar that results."""

    def __init__(self, exchange):
        self.exchange = exchange
        self.ledger = OpenOrders()
        self.book = FeedBook()
        self.seen = Counter()  # How often each kind of message or situation has come up
        self.phase = "O"  # The latest System Event code
        self.collars = {}
        self.noii_due = {}
        self.held = set()  # The symbols that were held at some time in their current period
        self.last_sale = {s.symbol: s.previous_close for s in exchange.scenario.symbols}
        self.closes = dict(self.last_sale)
        self.traded_in_hours = set()
        self._clocks = defaultdict(int)  # Each stream's latest timestamp
        self._matches = set()
        self._clearings = {}  # A cache for `clearing`
        for m in map(itch.decode, exchange.feed.raw()):
            self.follow(m)

    def send(self, account, message):
        """Send a request from an account, check the results, and return that account's replies."""
        self.exchange.traders[account].send(message)
        return [m for owner, m in self.step()[1] if owner == account]

    def send_refused(self, account, message, reply=""):
        """Send a request that must change nothing.

        `reply` gives the types of its replies, if any.
        """
        before = self.snapshot()
        self.exchange.traders[account].send(message)
        feed, replies = self.step()
        answers = [(owner, m.type) for owner, m in replies]
        assert (feed, answers) == ([], [(account, t) for t in reply]), f"not refused: {message}"
        assert self.snapshot() == before, f"a refusal changed the market: {message}"
        self.seen["rejected" if reply else "ignored"] += 1

    def run(self, command, symbol=None, **arguments):
        self.exchange.run(command, symbol, **arguments)
        if command == "hold":
            self.held.add(symbol)
        self.step()

    def run_refused(self, command, symbol=None, **arguments):
        """Run a command that must be refused, and must change nothing."""
        before = self.snapshot()
        with pytest.raises(CommandError):
            self.exchange.run(command, symbol, **arguments)
        assert (self.step(), self.snapshot()) == (([], []), before), "a refusal changed the market"
        self.seen["refused"] += 1

    def advance(self, seconds):
        self.exchange.advance(by=seconds)
        self.step()

    def snapshot(self):
        """Return the engine's state, to check that a refusal has left it alone."""
        return self.exchange.sequencer.next_due(), [
            (
                [(o.id, o.side, o.price, o.leaves, o.shown, o.time) for o in stock.orders()],
                stock.halt and dict(vars(stock.halt)),
            )
            for stock in self.exchange.market.stocks.values()
        ]

    def step(self):
        """Check all that was sent since the last step. Return the feed messages and replies."""
        feed = self.exchange.feed.new()
        replies = [(n, m) for n, trader in enumerate(self.exchange.traders) for m in trader.new()]
        instants = defaultdict(lambda: ([], []))
        for stream, m in [*(("feed", m) for m in feed), *replies]:
            assert self._clocks[stream] <= m.timestamp <= self.exchange.market.now, (
                f"timestamp: {m}"
            )
            self._clocks[stream] = m.timestamp
            public, private = instants[m.timestamp]
            if stream == "feed":
                public.append(m)
            else:
                private.append((stream, m))
        for time in sorted(instants):
            self.check_instant(*instants[time])
        for symbol in self.book.states:
            self.check_books_agree(symbol)
            self.check_nothing_is_left_to_trade(symbol)
            self.check_nothing_is_overdue(symbol)
        return feed, replies

    def check_instant(self, feed, replies):
        """Check the feed messages and replies of one timestamp, and update the models from them."""
        for account, m in replies:
            if m.type in "AU":
                self.ledger.add(account, m)
            elif m.type == "C":
                self.check_cancel_reason(account, m)
            if is_expiry(m):  # An order is out of force at the instant of its expiry.
                self.ledger.reduce(account, m)
                self._clearings.clear()
        fills = [(account, m) for account, m in replies if m.type == "E"]
        self.check_limits_and_halts(feed, fills)
        if replies or any(m.type in "SH" for m in feed):
            self.check_fills(feed, fills)
        sales = [self.follow(m, judge=True) for m in feed]
        prints = [sale for sale in sales if sale]
        self.check_volume(prints, fills)
        for account, m in replies:
            self.seen[f"ouch {m.type}"] += 1
            if m.type in "ECM" and not is_expiry(m):
                self.ledger.reduce(account, m)
        for m, symbol, price in prints:
            self.last_sale[symbol] = price
            if OPEN <= m.timestamp < CLOSE:
                self.traded_in_hours.add(symbol)
        if replies:
            self._clearings.clear()

    def follow(self, m, *, judge=False):
        """Apply one ITCH message, and return (message, symbol, price) if it is a sale.

        With `judge`, NOIIs and collars are checked too.
        """
        self.seen[f"itch {m.type}"] += 1
        sale = None
        if m.type == "S":
            self.phase = m.event_code
        elif m.type == "E":
            sale = self.book.orders[m.order_reference].price
        elif m.type in "PQ" or (m.type == "C" and m.printable == "Y"):
            sale = m.price
        elif judge and m.type == "I":
            self.check_noii(m)
        elif judge and m.type == "J":
            self.check_collars(m)
        self.book.apply(m)
        return (m, self.book.symbols[m.stock_locate], sale) if sale else None

    def clearing(self, symbol):
        """Return what the model says that the stock's Halt Cross would do now."""
        if symbol not in self._clearings:
            anchors = self.last_sale if symbol in self.traded_in_hours else self.closes
            self._clearings[symbol] = self.ledger.clearing(symbol, anchors[symbol])
        return self._clearings[symbol]

    def has_order_imbalance(self, symbol):
        cross = self.clearing(symbol)
        collars = self.collars[symbol]
        outside = cross.paired and not collars.lower_collar <= cross.price <= collars.upper_collar
        return bool(outside or cross.market_buys_left or cross.market_sells_left)

    def check_limits_and_halts(self, feed, fills):
        """Check that no fill is through its order's limit, or in a halt outside its cross."""
        crossed = {m.stock for m in feed if m.type == "Q"}
        for account, m in fills:
            entry = self.ledger.open[account, m.user_ref_num]
            assert entry.accepts(m.price), f"traded through its limit: {m}, {entry}"
            assert self.book.states[entry.symbol] == "T" or entry.symbol in crossed, (
                f"traded while halted: {m}"
            )

    def check_fills(self, feed, fills):
        """Match the new orders and run any reopening in the model, and compare the fills."""
        phase = next((m.event_code for m in feed if m.type == "S"), self.phase)
        left = {entry: entry.leaves for entry in self.ledger.open.values()}
        expected = []
        for entry in left:
            waits = entry.terms.time_in_force == "0" and not entry.is_fleeting and phase != "Q"
            if entry.time is None and not waits:
                entry.time = self.ledger.next_turn()
                self._clearings.clear()
                if self.book.states[entry.symbol] == "T":
                    expected += self.ledger.match(entry, left)
        for m in feed:
            if m.type == "H" and m.trading_state == "T":
                self.check_release(m)
                expected += self.ledger.allocate(m.stock, self.clearing(m.stock))
        actual = [((n, m.user_ref_num), m.quantity, m.price, m.liquidity_flag) for n, m in fills]
        # Sorting by order keeps the sequence of each order's own fills.
        actual, expected = (sorted(rows, key=lambda row: row[0]) for rows in (actual, expected))
        assert actual == expected, f"fills differ from the model: {actual} != {expected}"

    def check_volume(self, prints, fills):
        """Check that each print's shares were both bought and sold, and each fill has a print."""
        printed, filled = Counter(), Counter()
        for m, symbol, price in prints:
            assert m.match_number not in self._matches, f"match number is used twice: {m}"
            self._matches.add(m.match_number)
            for is_buy in (True, False):
                trade = "cross" if m.type == "Q" else m.match_number
                printed[symbol, trade, price, is_buy] += m.shares
        for account, m in fills:
            entry = self.ledger.open[account, m.user_ref_num]
            trade = "cross" if m.liquidity_flag == "K" else m.match_number
            filled[entry.symbol, trade, m.price, entry.is_buy] += m.quantity
        assert printed == filled, f"volume differs: printed {printed}, filled {filled}"

    def check_cancel_reason(self, account, m):
        entry = self.ledger.open[account, m.user_ref_num]
        is_day = entry.terms.time_in_force == "0"
        allowed = {
            "U": True,
            "I": entry.is_fleeting,
            "T": is_day and m.timestamp == CLOSE,
            "E": is_day and m.timestamp >= CLOSE,
        }
        assert allowed.get(m.reason), f"cancelled without cause: {m}, {entry}"

    def check_noii(self, m):
        assert m.timestamp == self.noii_due[m.stock], f"NOII out of step: {m}"
        self.noii_due[m.stock] += SECOND
        cross = self.clearing(m.stock)
        if cross.market_buys_left or cross.market_sells_left:
            left = cross.market_buys_left + cross.market_sells_left
            expected = cross.paired, left, "B" if cross.market_buys_left else "S", 0
            self.seen["market order imbalance"] += 1
        elif cross.paired:
            expected = cross.paired, cross.imbalance, cross.side[0].upper(), cross.price
        else:
            expected = 0, 0, "O", 0
        published = m.paired_shares, m.imbalance_shares, m.imbalance_direction, m.reference_price
        assert published == expected, f"NOII differs from the model: {m}, {expected}"
        assert m.near_price == m.far_price == m.reference_price, f"NOII prices differ: {m}"
        assert self.book.states[m.stock] == "Q", f"NOII outside the Display Only Period: {m}"

    def check_collars(self, m):
        """Check new collars against Rule 4120(b)(4)(A)(i)a."""
        reference = lower = upper = self.last_sale[m.stock]
        if m.extension:
            last = self.collars[m.stock]
            assert m.extension == last.extension + 1, f"collars skip an extension: {m}"
            assert m.timestamp >= last.timestamp + PERIOD, f"collars widen early: {m}"
            assert self.has_order_imbalance(m.stock), f"collars widen with no imbalance: {m}"
            lower, upper = last.lower_collar, last.upper_collar
        # In tenths of $0.0001, so that the step is exact.
        percent = 10 if m.extension < 2 else 20
        least_step = 50_000 if reference <= 10_000 else 100_000
        step = max(reference * percent // 10, least_step)
        expected = reference, to_tick(lower * 10 - step), to_tick(upper * 10 + step)
        assert (m.reference_price, m.lower_collar, m.upper_collar) == expected, f"collars: {m}"
        self.collars[m.stock] = m
        self.noii_due[m.stock] = m.timestamp + SECOND
        self.held.discard(m.stock)
        self.seen[f"extension {min(m.extension, 2)}"] += 1

    def check_release(self, m):
        """Check that a stock reopens only from quoting, on time, and with no order imbalance."""
        collars = self.collars[m.stock]
        assert self.book.states[m.stock] == "Q", f"released without quoting: {m}"
        assert not self.has_order_imbalance(m.stock), f"released with an order imbalance: {m}"
        assert collars.extension >= 2 or m.timestamp >= collars.timestamp + PERIOD, (
            f"released early: {m}"
        )
        self.seen[f"release after extension {min(collars.extension, 2)}"] += 1

    def check_books_agree(self, symbol):
        """Compare the feed's book, the accounts' and the engine's, order by order in priority."""
        book = self.exchange.market.stocks[symbol].book
        for is_buy in (True, False):
            public = self.book.queue(symbol, "B" if is_buy else "S")
            engine = [(o.feed_id, o.price, o.shown) for o in book.side(is_buy).orders() if o.shown]
            shown = [e for e in self.ledger.queue(symbol, is_buy) if e.is_shown]
            private = [(e.terms.order_reference, e.limit, e.leaves) for e in shown]
            assert public == engine == private, f"books differ: {public}, {engine}, {private}"
            for entry in shown:
                firm = self.book.orders[entry.terms.order_reference].firm
                assert bool(firm) == (entry.terms.display == "A"), f"attribution: {entry}"
        held = sorted(o.leaves for o in self.exchange.market.stocks[symbol].orders())
        reported = sorted(e.leaves for e in self.ledger.open.values() if e.symbol == symbol)
        assert held == reported, f"shares not conserved: the engine holds {held}, not {reported}"

    def check_nothing_is_left_to_trade(self, symbol):
        if self.book.states[symbol] == "T":
            bids, asks = self.ledger.queue(symbol, True), self.ledger.queue(symbol, False)
            assert not any(e.is_fleeting for e in bids + asks), "an IOC or cross order rests"
            assert not (bids and asks) or bids[0].limit < asks[0].limit, "the book is crossed"

    def check_nothing_is_overdue(self, symbol):
        now = self.exchange.market.now
        if self.book.states[symbol] == "Q":
            assert now < self.noii_due[symbol], f"{symbol}'s NOII is overdue"
            ends = self.collars[symbol].timestamp + PERIOD
            assert now < ends or symbol in self.held, f"{symbol}'s period did not end"
        if now >= CLOSE:
            entries = self.ledger.queue(symbol, True) + self.ledger.queue(symbol, False)
            days = [e for e in entries if e.terms.time_in_force == "0" and not e.is_fleeting]
            assert not days, f"day orders outlive the close: {days}"

    def check_witness(self):
        """Check that the itchfeed library decodes the whole feed as we do."""
        for message in self.exchange.feed.raw():
            assert_itchfeed_agrees(message)


def is_expiry(m):
    return m.type == "C" and m.reason == "T"


def to_tick(tenths):
    """Round an amount in tenths of $0.0001 to the nearest price that can be entered."""
    tick = 1000 if tenths >= 100_000 else 10
    return max(1, (tenths + tick // 2) // tick * tick // 10)
