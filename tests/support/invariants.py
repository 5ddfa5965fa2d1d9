"""Checks what must hold whatever the procedure or order type, from the wire, after every input."""

from collections import Counter
from dataclasses import dataclass

from haltcross.engine.errors import CommandError
from haltcross.protocol import itch, ouch50
from support.feed_book import FeedBook
from support.offline import ns, px
from support.quote_rules import CROSS_FLAGS, QuoteRules, tick_at


def option(message, name):
    """Return the value of an OUCH 5.0 message's option, by the name of its tag."""
    return ouch50.option(message.appendage, ouch50.Tag[name])


@dataclass
class TrackedOrder:
    """An open order, as its owner has been told of it."""

    symbol: str
    is_buy: bool
    limit: int | None
    leaves: int
    request: object
    accepted: object  # Its Accepted or Replaced message
    is_short: bool
    price: int  # As its owner was last told
    references: list  # The reference numbers under which it may be on the feed


class Invariants:
    """Sends requests and commands to a test market, and checks the invariants after each.

    `every_order_is_ours` is false when the house or the background flow also trades.
    """

    def __init__(self, exchange, *, every_order_is_ours=True):
        self.exchange = exchange
        self.book = FeedBook()
        self.orders = {}  # The open ones, by account and UserRefNum
        self.seen = Counter()  # How often each kind of message or situation has come up
        self._feed_is_prompt = not exchange.scenario.real_timing
        self.rules = QuoteRules(self.book, self._feed_is_prompt)
        self.rules.seen = self.seen
        self._every_order_is_ours = every_order_is_ours
        self._requests = {}
        self._operationally_halted = set()
        self._matches = set()
        self._time = 0
        self._follow_feed(map(itch.decode, exchange.feed.raw()))

    def send(self, account, message):
        if isinstance(message, ouch50.EnterOrder | ouch50.ReplaceOrder):
            self._requests[account, message.user_ref_num] = message
            if message.intermarket_sweep == "Y":
                self.rules.sweeping = message.symbol
                if self.exchange.market.now >= ns("09:30:00"):
                    self.rules.sweeps[message.symbol].append((message.side, message.price))
        self.exchange.traders[account].send(message)
        self.check()
        self.rules.sweeping = None

    def run(self, command, symbol=None, **arguments):
        """Run a command and return its reply. If it is refused, check that nothing changed."""
        before = self._snapshot()
        try:
            reply = self.exchange.run(command, symbol, **arguments)
        except CommandError:
            assert not self.exchange.market.events, f"a refused {command} left events behind"
            assert self._snapshot() == before, f"a refused {command} changed the market"
            self.seen["refused"] += 1
            return None
        self.seen[command] += 1
        if command == "away_quote":
            bid, ask = (px(arguments[x]) if x in arguments else None for x in ("bid", "ask"))
            self.rules.set_away_quote(symbol, bid, ask)
        self.check()
        return reply

    def advance(self, seconds):
        self.exchange.advance(by=seconds)
        self.check()

    def _snapshot(self):
        """Return the engine's state, to check that a refusal has left it alone."""
        market = self.exchange.market
        stocks = [
            (
                [(o.id, o.price, o.leaves) for o in stock.orders()],
                stock.halt and {k: v for k, v in vars(stock.halt).items() if k != "_cached_prices"},
                stock.operational_halt,
                len(stock.tape.prices),
            )
            for stock in market.stocks.values()
        ]
        return self.exchange.sequencer.next_due(), self.exchange.sequencer.feed.last, stocks

    def check(self):
        """Read all that was sent since the last check, and check every invariant."""
        printed = self._follow_feed(self.exchange.feed.new())
        filled = Counter()
        for account, trader in enumerate(self.exchange.traders):
            for m in trader.new():
                self._follow_order(account, m, filled)
        if self._every_order_is_ours:
            assert printed == filled, f"volume: printed {printed}, filled {filled}"
        for symbol, stock in self.exchange.market.stocks.items():
            self._check_stock(symbol, stock)
        self._check_ouch_against_itch()

    def _follow_feed(self, messages):
        """Check and apply ITCH messages, and return the shares printed, by trade and side."""
        printed = Counter()
        for m in messages:
            assert m.timestamp >= self._time, f"time ran backwards: {m}"
            self._time = m.timestamp
            self.seen[f"itch {m.type}"] += 1
            symbol = self.book.symbols.get(m.stock_locate)
            is_trade = m.type in "EP" or (m.type == "C" and m.printable == "Y")
            if is_trade:
                assert self.book.states[symbol] == "T", f"traded while halted: {m}"
            if is_trade or (m.type == "Q" and m.shares):
                assert symbol not in self._operationally_halted, (
                    f"traded in an operational halt: {m}"
                )
                assert m.match_number not in self._matches, f"match used twice: {m}"
                self._matches.add(m.match_number)
                price = self.book.orders[m.order_reference].price if m.type == "E" else m.price
                trade = m.cross_type if m.type == "Q" else m.match_number
                if m.type == "Q":
                    self.seen[f"cross {trade}"] += 1
                for is_buy in (True, False):
                    printed[symbol, m.timestamp, trade, price, is_buy] += m.shares
                if m.type == "C":  # Rule 4702(b)(1): a tick better than it showed
                    shown = self.book.orders[m.order_reference]
                    assert 0 < (m.price - shown.price) * (1 if shown.side == "B" else -1) <= 100, m
                    self.seen["printable C"] += 1
            elif m.type == "h" and m.action == "H":
                self._operationally_halted.add(symbol)
            elif m.type == "h":
                self._operationally_halted.discard(symbol)
            elif m.type == "H":
                self.seen[f"state {m.trading_state} {m.reason}".strip()] += 1
            elif m.type == "J":
                assert m.lower_collar <= m.reference_price <= m.upper_collar, m
                self.seen[f"extension {min(m.extension, 2)}"] += 1
            self.rules.follow_feed(m)
            self.book.apply(m)
        return printed

    def _follow_order(self, account, m, filled):
        """Check and apply one OUCH message, and add the shares of a fill to `filled`."""
        self.seen[f"ouch {m.type}"] += 1
        if m.type not in "AUCEDMTR":
            return
        key = account, m.user_ref_num
        if m.type in "AU":
            if m.type == "U":
                del self.orders[account, m.orig_user_ref_num]
            request = self._requests.get(key, m)
            limit = None if request.price == ouch50.MARKET_PRICE else request.price
            if option(request, "DISCRETION_PRICE") or option(request, "DISCRETION_PRICE_TYPE"):
                limit = option(request, "DISCRETION_PRICE")  # Rule 4703(g)
            if m.order_state == "L":
                self.orders[key] = TrackedOrder(
                    m.symbol, m.side == "B", limit, m.quantity, request,
                    m, m.side == "T", m.price, [m.order_reference],
                )  # fmt: skip
                self._check_display(self.orders[key])
            return
        order = self.orders[key]
        if m.type == "T":
            assert order.accepted.time_in_force != "3" or order.accepted.cross_type != "N", (
                f"an IOC: {m}"
            )
            order.price = m.price
            order.references = [m.order_reference]
        elif m.type == "R":
            order.references.append(option(m, "SECONDARY_ORDER_REFERENCE"))
        elif m.type == "M":
            order.is_short = m.side == "T"
        if m.type in "TR":
            self._check_display(order)
            return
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
            if order.is_short:
                self.rules.check_short_fill(order.symbol, m, order.references)
            if m.liquidity_flag in "AJuk" and not option(order.request, "MIN_QTY"):
                assert order.price in (m.price, ouch50.MARKET_PRICE), f"not at its price: {m}"
            trade = CROSS_FLAGS.get(m.liquidity_flag, m.match_number)
            filled[order.symbol, m.timestamp, trade, m.price, order.is_buy] += shares
        if not order.leaves:
            del self.orders[key]

    def _check_display(self, order):
        if order.is_short:
            self.rules.check_short_display(order.references[-1])

    def _check_ouch_against_itch(self):
        """Check that each order is on the feed as its owner was told, and that no other is."""
        unowned = set(self.book.orders)
        for order in self.orders.values():
            pieces = [self.book.orders[x] for x in order.references if x in self.book.orders]
            unowned.difference_update(order.references)
            for piece in pieces:
                assert (piece.symbol, piece.side == "B") == (order.symbol, order.is_buy), order
                behind = (order.price - piece.price) * (1 if order.is_buy else -1)
                may_slide = order.accepted.display == "Y"  # Rule 4702(b)(1)
                tick = tick_at(min(order.price, piece.price))
                assert behind == 0 or (may_slide and behind == tick), f"ITCH has {piece}: {order}"
            if self._feed_is_prompt:
                self._check_shares_shown(order, sum(piece.shares for piece in pieces))
        if self._every_order_is_ours and self._feed_is_prompt:
            assert not unowned, f"no owner was told of {unowned}"

    def _check_shares_shown(self, order, shown):
        """Check that the feed shows as many of the order's shares as its terms call for."""
        accepted = order.accepted
        request = order.request
        is_trading = (
            self.book.states.get(order.symbol) == "T"
            and order.symbol not in self._operationally_halted
        )
        is_active = is_trading and accepted.cross_type == "N"
        if accepted.display == "N" or accepted.time_in_force == "3":
            assert not shown, f"ITCH shows {order}"
            assert not (is_active and accepted.time_in_force == "3"), (
                f"an IOC is still open: {order}"
            )
        elif shown:
            is_reserve = option(request, "MAX_FLOOR") and shown < order.leaves
            assert is_reserve or shown == order.leaves, f"ITCH shows {shown} shares of {order}"
        else:
            awaits_open = accepted.time_in_force == "0" and self.exchange.market.now < ns(
                "09:30:00"
            )
            may_be_unpriced = option(request, "PRICE_TYPE")
            assert not is_active or awaits_open or may_be_unpriced, f"ITCH does not show {order}"

    def _check_stock(self, symbol, stock):
        """Check the engine's book against the feed, the owners' orders and the bands."""
        feed = self.exchange.sequencer.publisher.feed
        queues = [self.book.queue(symbol, letter) for letter in "BS"]
        published = {row[0]: row[1:] for queue in queues for row in queue}
        assert published == {n: (at, shares) for n, (_, shares, at) in feed.shown(stock).items()}, (
            f"{symbol}: the books differ"
        )
        for side in (stock.book.bids, stock.book.asks):
            for level in side.levels():
                times = [order.time for order in level.hidden]
                assert list(level.displayed) == sorted(level.displayed) and times == sorted(times)
        if self.book.states.get(symbol) == "T" and symbol not in self._operationally_halted:
            bids, asks = queues
            is_locked = bids and asks and bids[0][1] >= asks[0][1]
            assert not is_locked or self.exchange.scenario.real_timing, (
                f"{symbol} shows a locked book"
            )
            bid = stock.book.bids.best
            ask = stock.book.asks.best
            if stock.book.is_crossed:  # Rule 4702(b)(4), (5): only post-only orders leave it so.
                crossing = [*stock.book.bids.orders(ask.price), *stock.book.asks.orders(bid.price)]
                assert any(o.attributes.post_only for o in crossing), f"{symbol} is crossed"
                self.seen["locked by post-only"] += 1
            if stock.bands:
                assert not bid or bid.price <= stock.bands.upper, "a bid is above the band"
                assert not ask or ask.price >= stock.bands.lower, "an offer is below the band"
        desks = {trader.port.desk for trader in self.exchange.traders}
        held = sorted(o.leaves for o in stock.orders() if o.desk in desks)
        reported = sorted(o.leaves for o in self.orders.values() if o.symbol == symbol)
        assert held == reported, (
            f"{symbol}: the engine holds {held}, but owners were told {reported}"
        )
