"""The rules that tie a trade to the national quote, judged from the wire and the away quotes."""

from collections import Counter, defaultdict

from support.offline import ns

# The liquidity flags of a fill in a cross, each with the cross's type on the feed
CROSS_FLAGS = {"O": "O", "M": "O", "C": "C", "L": "C", "H": "H", "K": "H"}


def tick_at(price):
    """Return the size of a tick at that price."""
    return 100 if price >= 10_000 else 1


class QuoteRules:
    """Checks trades against the away quote and the short sale price test.

    Give it each ITCH message before the book applies it, and then each OUCH fill.
    """

    def __init__(self, book, feed_is_prompt):
        self.book = book
        self.feed_is_prompt = feed_is_prompt  # False under `real_timing`, when ITCH trails
        self.seen = Counter()
        self.away = defaultdict(lambda: (None, None))
        self.sweeps = defaultdict(list)  # Each sweep's side and limit, since the last away quote
        self.sweeping = None  # The symbol of the sweep order that is being entered
        self._lots = {}
        self._tested = set()  # The symbols under the price test
        self._bid_at_halt = {}
        self._shown_above_bid = set()  # Reference numbers
        self._shown_at_tested_bid = set()
        self._tested_bids = {}  # The bid before each trade or cross under the price test

    def set_away_quote(self, symbol, bid, ask):
        self.away[symbol] = bid, ask
        self.sweeps[symbol] = []

    def national_bid(self, symbol):
        """Return the national best bid, or 0.

        Our own is the best price at or above which a round lot is displayed: Rule 4756(c)(2).
        """
        if symbol in self._bid_at_halt:
            return self._bid_at_halt[symbol]
        away = self.away[symbol][0] or 0
        if not self.feed_is_prompt:
            return away
        shares = 0
        for _, price, size in self.book.queue(symbol, "B"):
            shares += size
            if shares >= self._lots[symbol]:
                return max(price, away)
        return away

    def follow_feed(self, m):
        """Take note of one ITCH message, and check it against the away quote if it is a trade."""
        symbol = self.book.symbols.get(m.stock_locate)
        if m.type == "R":
            self._lots[m.stock] = m.round_lot_size
        elif m.type == "Y" and m.reg_sho_action == "0":
            self._tested.discard(symbol)
        elif m.type == "Y":
            self._tested.add(symbol)
        elif m.type == "H" and m.trading_state == "T":
            self._bid_at_halt.pop(symbol, None)
        elif m.type == "H":
            self._bid_at_halt[symbol] = self.national_bid(symbol)
        elif m.type in "AFU":
            self._note_display(symbol, m)
        elif m.type in "EP" or (m.type == "C" and m.printable == "Y"):
            price = self.book.orders[m.order_reference].price if m.type == "E" else m.price
            self._check_away_quote(symbol, price, m)
            self._note_bid(symbol, m.match_number)
        elif m.type in "CQ":  # A cross's first message finds the quote that it began with.
            self._note_bid(symbol, (symbol, m.timestamp))

    def _note_display(self, symbol, m):
        """Record whether a new order was displayed above the national bid."""
        reference = m.new_order_reference if m.type == "U" else m.order_reference
        if m.price > self.national_bid(symbol):
            self._shown_above_bid.add(reference)
        elif symbol in self._tested and self.feed_is_prompt:
            self._shown_at_tested_bid.add(reference)

    def _note_bid(self, symbol, trade):
        """Record the bid that the price test holds this trade above, or 0 if the test is off."""
        bid = self.national_bid(symbol) if symbol in self._tested else 0
        self._tested_bids.setdefault(trade, bid)

    def _check_away_quote(self, symbol, price, m):
        """Check that in market hours only a sweep order trades through the away quote.

        Rules 4702(b) and 4703(j).
        """
        bid, ask = self.away[symbol]
        if symbol == self.sweeping or not ns("09:30:00") <= m.timestamp < ns("16:00:00"):
            return
        for side, limit in self.sweeps[symbol]:  # It cleared the other markets up to its limit.
            if side == "B" and ask:
                ask = max(ask, limit + tick_at(limit))
            elif side != "B" and bid:
                bid = min(bid, limit - tick_at(limit))
        assert (bid or 0) <= price <= (ask or price), f"through the away quote: {m}"
        if price in (bid, ask):
            self.seen["trade at the away quote"] += 1

    def check_short_display(self, reference):
        """Check that a short sale was not displayed at the bid under the test: Rule 4763(b)."""
        assert reference not in self._shown_at_tested_bid, (
            f"short sale {reference} shown at the bid"
        )

    def check_short_fill(self, symbol, fill, references):
        """Check that a short sale traded above the bid under the test: Rule 4763(b).

        Paragraph (f) excepts shares that were displayed above the bid.
        """
        is_cross = fill.liquidity_flag in CROSS_FLAGS
        bid = self._tested_bids.get((symbol, fill.timestamp) if is_cross else fill.match_number)
        if not bid:
            return
        self.seen["short sale under the price test"] += 1
        was_displayed = is_cross or fill.liquidity_flag == "A"
        if not (was_displayed and self._shown_above_bid.intersection(references)):
            assert fill.price > bid, f"a short sale at or below the bid of {bid}: {fill}"
