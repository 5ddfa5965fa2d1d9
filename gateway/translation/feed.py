"""The engine's events as ITCH 5.0."""

from collections.abc import Callable
from typing import Any

from ...engine import events
from ...engine.market import Market
from ...engine.orders import Order
from ...engine.prices import Price
from ...engine.stock import Stock
from ...engine.times import SECOND, Time
from ...protocol import itch
from ...protocol.compiler import packer
from ...protocol.message import Message
from .stream import Stream

EVENT_CODES = {
    "start": "O", "pre_market": "S", "market": "Q", "post_market": "M", "closed": "E", "end": "C",
}  # fmt: skip
TRADING_STATES = {"halted": "H", "paused": "P", "quoting": "Q", "trading": "T"}
REG_SHO_ACTIONS = {"none": "0", "triggered": "1", "continued": "2"}
CROSS_TYPES = {"halt": "H", "launch": "H", "open": "O", "close": "C", "extended_close": "A"}
DIRECTIONS = {"buy": "B", "sell": "S", "none": "N", "insufficient": "O", "paused": "P"}
IPO_FLAGS = {None: "N", "ipo": "Y", "etp": "Y"}  # Any other launch is Z, a new listing.
INDEX_UNITS = 10_000  # From four decimals to eight
# The status messages that a snapshot repeats, in its order
SNAPSHOT_MESSAGES = (
    itch.SystemEvent, itch.StockDirectory, itch.TradingAction, itch.RegShoRestriction,
    itch.OperationalHalt,
)  # fmt: skip

# The busy messages are packed straight into Sequenced Data packets, with no message object.
add_order = packer(itch.AddOrder, "S")
add_order_with_mpid = packer(itch.AddOrderWithMpid, "S")
order_executed = packer(itch.OrderExecuted, "S")
order_executed_with_price = packer(itch.OrderExecutedWithPrice, "S")
order_cancel = packer(itch.OrderCancel, "S")
order_delete = packer(itch.OrderDelete, "S")
order_replace = packer(itch.OrderReplace, "S")
trade = packer(itch.Trade, "S")
noii = packer(itch.Noii, "S")


def price_variation(near: Price, reference: Price) -> str:
    """Return the NOII's code for how far the near price is from the reference price."""
    if not near or not reference:
        return " "
    percent = abs(near - reference) * 100 // reference
    if percent < 1:
        return "L"
    if percent < 10:
        return str(percent)
    if percent < 20:
        return "A"
    return "B" if percent < 30 else "C"


def yes_no(flag: bool) -> str:
    return "Y" if flag else "N"


# By ITCH order reference number: the order, and the shares and price that the feed shows for it
DisplayedOrders = dict[int, tuple[Order, int, Price]]


def add_order_packet(order: Order, now: Time, feed_id: int, shares: int, price: Price) -> bytes:
    """Return an Add Order packet, with the firm's MPID if the order is attributed."""
    stock = order.stock
    side = "B" if order.is_buy else "S"
    if order.display == "attributed":
        fields = stock.locate, 0, now, feed_id, side, shares, stock.symbol, price
        return add_order_with_mpid(*fields, order.firm)
    return add_order(stock.locate, 0, now, feed_id, side, shares, stock.symbol, price)


class Feed:
    """Stages an ITCH message in the feed's stream for each of the engine's public events.

    Each method that is named after an event handles that event. Our choice: every tracking number
    is 0. Nasdaq's are internal to it.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.stream = Stream()
        self._stage = self.stream.staged.append
        # By message class: each stock's latest packet by locate, or every system event in order.
        self.snapshot_packets: dict[object, dict[int, bytes]] = {
            kind: {} for kind in SNAPSHOT_MESSAGES
        }
        self.routes: dict[type[events.Event], Callable[[Any], None]] = {
            events.Displayed: self.displayed,
            events.Redisplayed: self.redisplayed,
            events.Reduced: self.reduced,
            events.Removed: self.removed,
            events.Listed: self.listed,
            events.ShortSaleStateChanged: self.short_sale_state_changed,
            events.OperationalHaltChanged: self.operational_halt_changed,
            events.BreakerLevelsSet: self.breaker_levels_set,
            events.BreakerTripped: self.breaker_tripped,
            events.LaunchScheduled: self.launch_scheduled,
            events.PriceDiscovery: self.price_discovery,
        }

    def _announce(self, kind: Callable[..., Message], locate: int, *fields: int | str) -> None:
        """Stage a message of class `kind`, stamped now, and keep it if snapshots repeat it.

        `fields` follow its header. `locate` is 0 for a message that bears no stock's locate.
        """
        self._stage_status(kind, locate, packer(kind, "S")(locate, 0, self.market.now, *fields))

    def _stage_status(self, kind: object, locate: int, packet: bytes) -> None:
        """Stage a packet, and keep it for snapshots if they repeat messages of its class."""
        self._stage(packet)
        if (latest := self.snapshot_packets.get(kind)) is not None:
            key = locate or len(latest)  # A system event has locate 0, and replaces nothing.
            latest[key] = packet

    # The book

    def displayed(self, event: events.Displayed) -> None:
        self._stage(
            add_order_packet(event.order, self.market.now, event.feed_id, event.shares, event.price)
        )

    def redisplayed(self, event: events.Redisplayed) -> None:
        header = event.stock.locate, 0, self.market.now
        ids = event.previous_feed_id, event.feed_id
        self._stage(order_replace(*header, *ids, event.shares, event.price))

    def reduced(self, event: events.Reduced) -> None:
        self._stage(
            order_cancel(event.stock.locate, 0, self.market.now, event.feed_id, event.shares)
        )

    def removed(self, event: events.Removed) -> None:
        self._stage(order_delete(event.stock.locate, 0, self.market.now, event.feed_id))

    def shown(self, stock: Stock) -> DisplayedOrders:
        """Return the orders that the feed has said are on a stock's book."""
        displayed: DisplayedOrders = {}
        for level in (*stock.book.bids.levels(), *stock.book.asks.levels()):
            for feed_id, order in level.displayed.items():
                # An order with a remnant is on the feed under two reference numbers.
                shares = dict(order.pieces())[feed_id] if order.remnant else order.shown
                displayed[feed_id] = order, shares, level.price
            if not level.slid:
                continue
            for order in level.hidden:
                if order.is_slid:  # It ranks as hidden here, and is displayed a tick behind.
                    for feed_id, shares in order.pieces():
                        displayed[feed_id] = order, shares, order.shown_at
        return displayed

    # Trades

    def traded(self, event: events.Traded) -> None:
        """Stage an execution of a displayed order, or a Trade message for a hidden one."""
        stock = event.resting.stock
        now = self.market.now
        shares = event.shares
        if event.feed_id and event.is_slid:  # At a better price than it showed
            terms = event.feed_id, shares, event.match, "Y", event.price
            self._stage(order_executed_with_price(stock.locate, 0, now, *terms))
        elif event.feed_id:
            self._stage(order_executed(stock.locate, 0, now, event.feed_id, shares, event.match))
        else:  # The real feed always says reference 0 and side B.
            fields = shares, stock.symbol, event.price, event.match
            self._stage(trade(stock.locate, 0, now, 0, "B", *fields))

    def filled(self, event: events.Filled) -> None:
        """Stage the executions of a displayed order in a cross.

        They are marked not printable, since the cross's own print counts their shares.
        """
        for feed_id, shares in event.pieces:
            header = event.order.stock.locate, 0, self.market.now
            fields = feed_id, shares, event.match
            self._stage(order_executed_with_price(*header, *fields, "N", event.price))

    def cross_printed(self, event: events.CrossPrinted) -> None:
        stock = event.stock
        cross_type = CROSS_TYPES[event.kind]
        fields = event.shares, stock.symbol, event.price, event.match, cross_type
        self._announce(itch.CrossTrade, stock.locate, *fields)

    def trade_broken(self, event: events.TradeBroken) -> None:
        self._announce(itch.BrokenTrade, event.stock.locate, event.match)

    # Auctions

    def launch_scheduled(self, event: events.LaunchScheduled) -> None:
        seconds = (event.quote_at or 0) // SECOND
        qualifier = "C" if event.quote_at is None else "A"  # Canceled or postponed, or anticipated
        fields = event.stock.symbol, seconds, qualifier, event.price
        self._announce(itch.IpoQuotingPeriodUpdate, 0, *fields)

    def price_discovery(self, event: events.PriceDiscovery) -> None:
        stock = event.stock
        limits = event.minimum, event.maximum
        near = event.near_price, event.near_time, event.lower, event.upper
        fields = stock.symbol, yes_no(event.eligible), *limits, *near
        self._announce(itch.DirectListingPriceDiscovery, stock.locate, *fields)

    def imbalance(self, event: events.Imbalance) -> None:
        header = event.stock.locate, 0, self.market.now
        shares = event.paired, event.imbalance, DIRECTIONS[event.direction]
        prices = event.far, event.near, event.reference
        codes = CROSS_TYPES[event.kind], price_variation(event.near, event.reference)
        self._stage(noii(*header, *shares, event.stock.symbol, *prices, *codes))

    def collars_set(self, event: events.CollarsSet) -> None:
        fields = event.stock.symbol, event.reference, event.upper, event.lower, event.extension
        self._announce(itch.AuctionCollar, event.stock.locate, *fields)

    # States

    def phase_began(self, event: events.PhaseBegan) -> None:
        self._announce(itch.SystemEvent, 0, EVENT_CODES[event.phase])

    def state_changed(self, event: events.StateChanged) -> None:
        fields = event.stock.symbol, TRADING_STATES[event.state], " ", event.reason
        self._announce(itch.TradingAction, event.stock.locate, *fields)

    def short_sale_state_changed(self, event: events.ShortSaleStateChanged) -> None:
        stock = event.stock
        self._announce(
            itch.RegShoRestriction, stock.locate, stock.symbol, REG_SHO_ACTIONS[event.state]
        )

    def operational_halt_changed(self, event: events.OperationalHaltChanged) -> None:
        stock = event.stock
        action = "H" if event.halted else "T"
        self._announce(itch.OperationalHalt, stock.locate, stock.symbol, "Q", action)

    def breaker_levels_set(self, event: events.BreakerLevelsSet) -> None:
        self._announce(itch.MwcbDeclineLevel, 0, *(level * INDEX_UNITS for level in event.levels))

    def breaker_tripped(self, event: events.BreakerTripped) -> None:
        self._announce(itch.MwcbStatus, 0, str(event.level))

    def listed(self, event: events.Listed) -> None:
        """Stage a stock's Stock Directory message."""
        listing = event.stock.listing
        message = itch.StockDirectory(
            event.stock.locate,
            0,
            self.market.now,
            stock=listing.symbol,
            market_category=listing.market_category,
            financial_status=listing.financial_status,
            round_lot_size=listing.lot,
            round_lots_only="N",
            issue_classification="Q" if listing.is_etp else "C",
            issue_sub_type="I" if listing.is_etp else "Z",
            authenticity="T" if listing.test_issue else "P",
            short_sale_threshold="N",
            ipo_flag=IPO_FLAGS.get(listing.launch, "Z"),
            luld_tier=str(listing.luld_tier or " "),
            etp_flag=yes_no(listing.is_etp),
            etp_leverage_factor=listing.leverage if listing.is_etp else 0,
            inverse="N",
        )
        packet = self.stream.framing.to_stored(itch.encode(message))
        self._stage_status(type(message), message.stock_locate, packet)
