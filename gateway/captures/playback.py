"""Plays a capture's ITCH into the engine, so that other orders can trade with the recorded ones."""

from typing import Any

from ...engine import events
from ...engine.captures.crosses import RecordedCrosses
from ...engine.captures.orders import RecordedOrders
from ...engine.day.directory import add_stock, announce, open_for_orders
from ...engine.errors import InvalidError
from ...engine.listing import SYMBOLS_MAX
from ...engine.market import Market
from ...engine.schedule import Script
from ...engine.stock import Stock
from ...engine.times import SECOND
from ...engine.trading.entry import ensure_repricer
from ...engine.trading.waiting import enter_due
from ...protocol import itch
from ..config.scenario import Scenario
from ..sequencing.sequencer import StartPlayback
from ..translation.feed import DIRECTIONS, REG_SHO_ACTIONS, TRADING_STATES
from .directory import listing_of, messages_of

# Reasons for skipping a message
AFTER_THE_END = "messages stamped after the end of the day"
UNNAMED_STOCK = "messages about stocks that it has not named"

# The engine's values, by ITCH's letters
STATES: dict[str, Any] = {letter: state for state, letter in TRADING_STATES.items()}
IMBALANCE_SIDES: dict[str, Any] = {letter: side for side, letter in DIRECTIONS.items()}
SHORT_SALE_STATES: dict[str, Any] = {letter: state for state, letter in REG_SHO_ACTIONS.items()}
CROSS_KINDS: dict[str, Any] = {"H": "halt", "O": "open", "C": "close"}


def playback_of(scenario: Scenario) -> StartPlayback | None:
    """Return the function that starts playing the scenario's capture, or None if it has none."""
    if not scenario.capture:
        return None
    return lambda market: CapturePlayback(market, scenario).run()


class CapturePlayback:
    """Applies each recorded ITCH message to our market, at the time of its timestamp."""

    def __init__(self, market: Market, scenario: Scenario) -> None:
        self.market = market
        self.orders = RecordedOrders(market)
        self.crosses = RecordedCrosses(market, self.orders)
        self._scenario = scenario
        self._stocks_by_locate: dict[int, Stock] = {}  # By the capture's locates, not ours
        self._stocks_with_state: set[Stock] = set()  # The capture has shown their trading state.
        # These two are for the current instant, which is all the messages with one timestamp.
        self._touched_stocks: dict[Stock, None] = {}
        self._cross_fills: list[itch.OrderExecuted] = []  # Applied once the cross has run

    def run(self) -> Script:
        """Play the whole capture. As a script, it yields each market time that it must wait for."""
        now = self.market.rules.first_message
        yield now
        try:
            for message in messages_of(self._scenario):
                if message.timestamp > now:
                    self._end_instant()
                    now = message.timestamp
                    yield now
                self._play(message)
        except InvalidError as error:
            self.market.emit(events.Notice(str(error)))
        self._end_instant()
        self._end_capture()

    def _play(self, message: Any) -> None:
        """Apply one message to the market or to its stock, or count it as skipped."""
        market = self.market
        if isinstance(message, itch.MwcbStatus):
            if message.breached_level in "123":
                market.emit(events.BreakerTripped(int(message.breached_level)))
            else:
                self.orders.drop("MwcbStatus messages with a code that is unknown here")
        elif market.phase == "end":
            if message.stock_locate:
                self.orders.drop(AFTER_THE_END)
        elif stock := self._stock_of(message):
            self._touched_stocks[stock] = None
            if stock not in self._stocks_with_state:
                self._infer_trading_state(message, stock)
            self._apply(message, stock)
        elif message.stock_locate:
            self.orders.drop(UNNAMED_STOCK)

    def _end_instant(self) -> None:
        """Take the shares that a recorded cross filled off the book, and let the market react.

        For each stock that the instant touched, that means uncrossing its book if it has just
        reopened, and running its monitors.
        """
        for fill in self._cross_fills:
            self.orders.cancel(fill.order_reference, fill.shares)
        for stock in self._touched_stocks:
            self.crosses.settle(stock)
        self._cross_fills.clear()
        self._touched_stocks.clear()

    def _end_capture(self) -> None:
        """Report what was skipped, and leave every stock to our market's own rules."""
        market = self.market
        for reason, count in self.orders.dropped.items():
            if count > 0:
                market.emit(events.Notice(f"skipped the capture's {reason}: {count:,}"))
        market.emit(events.Notice("the capture has ended; the market goes on from its last book"))
        for stock in market.stocks.values():
            self.crosses.end_capture(stock)

    def _stock_of(self, message: Any) -> Stock | None:
        """Return the stock that a message is about, or None if it is unknown or cannot be listed.

        If the message names a symbol, this lists a new stock and announces it, marks the stock as
        one that the capture drives, and learns the capture's locate for it.
        """
        market = self.market
        if not hasattr(message, "stock"):
            return self._stocks_by_locate.get(message.stock_locate)
        if message.stock not in market.stocks:
            if len(market.stocks) >= SYMBOLS_MAX:
                return None
            new_stock = add_stock(market, listing_of(message))
            announce(market, [new_stock])
            open_for_orders(market, new_stock)
        stock = market.stocks[message.stock]
        market.recorded.add(stock)
        if message.stock_locate:
            self._stocks_by_locate[message.stock_locate] = stock
        return stock

    def _infer_trading_state(self, message: itch.FeedMessage, stock: Stock) -> None:
        """Halt a stock whose collars or halt cross come before any Trading Action for it.

        That happens when the capture began in the middle of the halt.
        """
        if isinstance(message, itch.TradingAction):
            self._stocks_with_state.add(stock)
        elif isinstance(message, itch.AuctionCollar) or getattr(message, "cross_type", "") == "H":
            self._stocks_with_state.add(stock)
            self.crosses.change_state(stock, "quoting", reason="")

    def _apply(self, message: itch.FeedMessage, stock: Stock) -> None:
        """Do to our market what a message says happened in the recorded one."""
        orders = self.orders
        # Nine messages in ten are of these two types, and `match` is slow to test a class.
        if type(message) is itch.OrderDelete:
            orders.cancel(message.order_reference)
            return
        if isinstance(message, itch.AddOrder) and message.side in "BS":
            firm = message.attribution if type(message) is itch.AddOrderWithMpid else None
            is_buy = message.side == "B"
            orders.add(message.order_reference, stock, is_buy, message.shares, message.price, firm)
            return
        match message:
            case itch.OrderCancel():
                orders.cancel(message.order_reference, message.shares)
            case itch.OrderReplace(original_order_reference=old, new_order_reference=new):
                orders.replace(old, new, message.shares, message.price)
            case itch.OrderExecutedWithPrice(printable="N"):
                self._cross_fills.append(message)
            case itch.OrderExecuted():
                price = getattr(message, "price", None)
                orders.execute(message.order_reference, message.shares, price)
            case itch.Trade():
                orders.trade(stock, message.shares, message.price)
            case itch.TradingAction() if message.trading_state in STATES:
                self.crosses.change_state(stock, STATES[message.trading_state], message.reason)
            case itch.CrossTrade() if message.cross_type in CROSS_KINDS:
                kind = CROSS_KINDS[message.cross_type]
                self.crosses.cross(stock, kind, message.shares, message.price)
            case itch.Noii() if (
                message.cross_type in CROSS_KINDS and message.imbalance_direction in IMBALANCE_SIDES
            ):
                self.crosses.indicate(_imbalance_event(message, stock))
            case itch.AuctionCollar():
                self.crosses.set_collars(_collars_event(message, stock))
            case itch.IpoQuotingPeriodUpdate():
                is_scheduled = message.release_qualifier == "A"
                quote_at = message.release_time * SECOND if is_scheduled else None
                self.market.emit(events.LaunchScheduled(stock, quote_at, message.ipo_price))
            case itch.RegShoRestriction() if message.reg_sho_action in SHORT_SALE_STATES:
                self._set_short_sale_state(stock, SHORT_SALE_STATES[message.reg_sho_action])
            case itch.OperationalHalt(market_code="Q") if message.action in "HT":
                stock.operational_halt = message.action == "H"
                self.market.emit(events.OperationalHaltChanged(stock, stock.operational_halt))
                enter_due(self.market, stock)
            case itch.Noii(cross_type="A"):
                pass  # The market runs an Extended Trading Close of its own.
            case (
                itch.AddOrder()
                | itch.TradingAction()
                | itch.CrossTrade()
                | itch.Noii()
                | itch.RegShoRestriction()
                | itch.OperationalHalt(market_code="Q")
            ):
                orders.drop(f"{type(message).__name__} messages with a code that is unknown here")

    def _set_short_sale_state(self, stock: Stock, state: Any) -> None:
        if state != stock.short_sale_state:
            stock.short_sale_state = state
            ensure_repricer(self.market, stock)
            self.market.emit(events.ShortSaleStateChanged(stock, state))


def _imbalance_event(noii: itch.Noii, stock: Stock) -> events.Imbalance:
    return events.Imbalance(
        stock,
        CROSS_KINDS[noii.cross_type],
        noii.paired_shares,
        noii.imbalance_shares,
        IMBALANCE_SIDES[noii.imbalance_direction],
        noii.reference_price,
        noii.near_price,
        noii.far_price,
    )


def _collars_event(collar: itch.AuctionCollar, stock: Stock) -> events.CollarsSet:
    return events.CollarsSet(
        stock, collar.reference_price, collar.lower_collar, collar.upper_collar, collar.extension
    )
