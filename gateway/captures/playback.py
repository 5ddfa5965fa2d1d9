"""Plays a capture's ITCH into the engine."""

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
from ...engine.trading.entry import follower
from ...engine.trading.waiting import enter_due
from ...protocol import itch
from ..config.scenario import Scenario
from ..sequencing.sequencer import Backdrop
from ..translation.feed import DIRECTIONS, REG_SHO_ACTIONS, TRADING_STATES
from .directory import listing_of, messages_of

AFTER_THE_END = "messages stamped after the end of the day"
UNNAMED = "messages about stocks that it has not named"
STATES: dict[str, Any] = {letter: state for state, letter in TRADING_STATES.items()}
SIDES: dict[str, Any] = {letter: side for side, letter in DIRECTIONS.items()}
PRICE_TESTS: dict[str, Any] = {letter: state for state, letter in REG_SHO_ACTIONS.items()}
CROSSES: dict[str, Any] = {"H": "halt", "O": "open", "C": "close"}


def playback_of(scenario: Scenario) -> Backdrop | None:
    return (lambda market: Playback(market, scenario).run()) if scenario.capture else None


class Playback:
    def __init__(self, market: Market, scenario: Scenario) -> None:
        self.market, self._scenario = market, scenario
        self.orders = RecordedOrders(market)
        self.crosses = RecordedCrosses(market, self.orders)
        self._stocks: dict[int, Stock] = {}  # By the capture's locate
        self._has_state: set[Stock] = set()
        self._touched: dict[Stock, None] = {}
        self._crossed: list[itch.OrderExecuted] = []  # Applied once the instant's cross has run

    def run(self) -> Script:
        market, now = self.market, self.market.rules.first_message
        yield now
        try:
            for message in messages_of(self._scenario):
                if message.timestamp > now:
                    self._end_instant()
                    now = message.timestamp
                    yield now
                if isinstance(message, itch.MwcbStatus) and message.breached_level in "123":
                    market.emit(events.BreakerTripped(int(message.breached_level)))
                elif isinstance(message, itch.MwcbStatus):
                    self.orders.drop("MwcbStatus messages with a code that is unknown here")
                elif market.phase != "end" and (stock := self._stock(message)):
                    self._touched[stock] = None
                    self._apply(message, stock)
                elif message.stock_locate:
                    self.orders.drop(AFTER_THE_END if market.phase == "end" else UNNAMED)
        except InvalidError as error:
            market.emit(events.Notice(str(error)))
        self._end_instant()
        for reason, count in (+self.orders.dropped).items():
            market.emit(events.Notice(f"skipped the capture's {reason}: {count:,}"))
        market.emit(events.Notice("the capture has ended; the market goes on from its last book"))
        for stock in market.stocks.values():
            self.crosses.let_go(stock)

    def _end_instant(self) -> None:
        for fill in self._crossed:
            self.orders.cancel(fill.order_reference, fill.shares)
        for stock in self._touched:
            self.crosses.settle(stock)
        self._crossed.clear()
        self._touched.clear()

    def _stock(self, message: Any) -> Stock | None:
        market = self.market
        if not hasattr(message, "stock"):
            return self._stocks.get(message.stock_locate)
        if message.stock not in market.stocks:
            if len(market.stocks) >= SYMBOLS_MAX:
                return None
            announce(market, [added := add_stock(market, listing_of(message))])
            open_for_orders(market, added)
        stock = market.stocks[message.stock]
        self.market.recorded.add(stock)
        if message.stock_locate:
            self._stocks[message.stock_locate] = stock
        return stock

    def _apply(self, m: itch.Header, stock: Stock) -> None:
        orders, emit = self.orders, self.market.emit
        if m.type == "H":
            self._has_state.add(stock)
        elif stock not in self._has_state and (
            m.type == "J" or getattr(m, "cross_type", "") == "H"
        ):
            self._has_state.add(stock)  # The capture began in a halt.
            self.crosses.change_state(stock, "quoting", "")
        match m:
            case itch.AddOrder() if m.side in "BS":
                firm = getattr(m, "attribution", None)
                orders.add(m.order_reference, stock, m.side == "B", m.shares, m.price, firm)
            case itch.OrderDelete() | itch.OrderCancel():
                orders.cancel(m.order_reference, getattr(m, "shares", None))
            case itch.OrderReplace():
                orders.replace(m.original_order_reference, m.new_order_reference, m.shares, m.price)
            case itch.OrderExecutedWithPrice(printable="N"):
                self._crossed.append(m)
            case itch.OrderExecuted():
                orders.execute(m.order_reference, m.shares, getattr(m, "price", None))
            case itch.Trade():
                orders.trade(stock, m.shares, m.price)
            case itch.TradingAction() if m.trading_state in STATES:
                self.crosses.change_state(stock, STATES[m.trading_state], m.reason)
            case itch.CrossTrade() if m.cross_type in CROSSES:
                self.crosses.cross(stock, CROSSES[m.cross_type], m.shares, m.price)
            case itch.Noii() if m.cross_type in CROSSES and m.imbalance_direction in SIDES:
                shares = m.paired_shares, m.imbalance_shares, SIDES[m.imbalance_direction]
                prices = m.reference_price, m.near_price, m.far_price
                self.crosses.indicate(
                    events.Imbalance(stock, CROSSES[m.cross_type], *shares, *prices)
                )
            case itch.AuctionCollar():
                collars = m.reference_price, m.lower_collar, m.upper_collar, m.extension
                self.crosses.set_collars(events.CollarsSet(stock, *collars))
            case itch.IpoQuotingPeriodUpdate():
                quote_at = m.release_time * SECOND if m.release_qualifier == "A" else None
                emit(events.LaunchScheduled(stock, quote_at, m.ipo_price))
            case itch.RegShoRestriction() if m.reg_sho_action in PRICE_TESTS:
                if (state := PRICE_TESTS[m.reg_sho_action]) != stock.short_sale_state:
                    stock.short_sale_state = state
                    follower(self.market, stock)
                    emit(events.ShortSaleStateChanged(stock, state))
            case itch.OperationalHalt(market_code="Q") if m.action in "HT":
                stock.operational_halt = m.action == "H"
                emit(events.OperationalHaltChanged(stock, stock.operational_halt))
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
                orders.drop(f"{type(m).__name__} messages with a code that is unknown here")
