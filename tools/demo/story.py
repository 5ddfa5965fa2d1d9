"""Describes what the demo's clients received, in traders' words."""

from msgspec.structs import astuple
from rich.console import Console
from rich.text import Text

from ...engine.prices import dollars
from ...engine.times import SECOND, format_time
from ...protocol import itch, ouch50
from ...protocol.message import Message
from ..terminal.plain_output import escape_controls
from .play import FEED, DemoEvent, OperatorAction

SIDES = {"B": "buy", "S": "sell", "T": "sell short", "E": "sell short exempt"}
STATES = {"H": "is halted", "P": "is paused", "Q": "is quoting only", "T": "is trading"}
CROSS_NAMES = {"H": "halt", "O": "opening", "C": "closing", "A": "extended close"}
NOII_PURPOSES = {"H": "", "O": " for the open:", "C": " for the close:", "A": " after the close:"}
SYSTEM_EVENTS = {
    "O": "start of messages", "S": "system hours begin", "Q": "market hours begin",
    "M": "market hours end", "E": "system hours end", "C": "end of messages",
}  # fmt: skip
CANCEL_REASONS = {
    "U": "on request",
    "I": "not filled at once or in the cross",
    "T": "expired",
    "S": "by the exchange",
    "D": "by regulation",
}
STYLES = {
    itch.TradingAction: "bold red",
    itch.AuctionCollar: "bold yellow",
    itch.CrossTrade: "bold green",
    itch.Noii: "cyan",
}


def _shares_at(shares: int, price: int) -> str:
    return f"{shares:,} at {dollars(price)}"


def describe_feed_message(message: Message) -> str | None:
    """Return a line about an ITCH message, or None if it adds nothing to the story."""
    match message:
        case itch.SystemEvent():
            return SYSTEM_EVENTS[message.event_code]
        case itch.TradingAction(stock=stock, reason=reason):
            state = f"{stock} {STATES[message.trading_state]}"
            return f"{state} ({reason})" if reason else state
        case itch.AuctionCollar(stock=stock, extension=extension):
            collars = f"{dollars(message.lower_collar)} to {dollars(message.upper_collar)}"
            return f"{stock} collars {collars}, extension {extension}"
        case itch.IpoQuotingPeriodUpdate(stock=stock, release_qualifier="C"):
            return f"{stock} is postponed"
        case itch.IpoQuotingPeriodUpdate(stock=stock):
            time = format_time(message.release_time * SECOND)
            return f"{stock}, priced at {dollars(message.ipo_price)}, will quote at {time}"
        case itch.DirectListingPriceDiscovery(stock=stock):
            collar = f"{dollars(message.lower_collar)} to {dollars(message.upper_collar)}"
            verdict = "may open" if message.open_eligibility == "Y" else "may not open yet"
            near = dollars(message.near_execution_price)
            return f"{stock} near {near}, collar {collar}, {verdict}"
        case itch.MwcbStatus():
            return f"market-wide circuit breaker, level {message.breached_level}"
        case itch.OperationalHalt(stock=stock):
            return f"{stock} operational halt {'begins' if message.action == 'H' else 'ends'}"
        case itch.RegShoRestriction(stock=stock, reg_sho_action="1" | "2"):
            return f"{stock} short sale price test is in force"
        case itch.StockDirectory():
            return f"{message.stock} is listed"
        case itch.BrokenTrade():
            return f"match {message.match_number} is broken"
        case itch.Noii():
            purpose = NOII_PURPOSES[message.cross_type]
            return f"{message.stock} NOII{purpose} {describe_imbalance(message)}"
        case itch.CrossTrade(shares=shares):
            outcome = (
                f"{shares:,} shares at {dollars(message.price)}" if shares else "nothing to trade"
            )
            return f"{message.stock} {CROSS_NAMES[message.cross_type]} cross: {outcome}"
        case itch.AddOrder(side=side):
            order = f"{'bid' if side == 'B' else 'offer'} {message.shares:,} {message.stock}"
            return f"#{message.order_reference} shown: {order} at {dollars(message.price)}"
        case itch.OrderExecutedWithPrice():
            return (
                f"#{message.order_reference} executed {_shares_at(message.shares, message.price)}"
            )
        case itch.OrderExecuted():
            return f"#{message.order_reference} executed {message.shares:,}"
        case itch.Trade():
            return (
                f"hidden {message.stock} order executed {_shares_at(message.shares, message.price)}"
            )
        case itch.OrderReplace():
            new = f"#{message.new_order_reference}: {_shares_at(message.shares, message.price)}"
            return f"#{message.original_order_reference} replaced by {new}"
        case itch.OrderCancel():
            return f"#{message.order_reference} reduced by {message.shares:,}"
        case itch.OrderDelete():
            return f"#{message.order_reference} deleted"
    return None


def describe_imbalance(noii: itch.Noii) -> str:
    """Return a NOII's figures, as in "$10.00, 300 paired, 100 more to buy, near $10.05"."""
    if noii.imbalance_direction == "O":
        return "nothing crosses"
    price = dollars(noii.reference_price) if noii.reference_price else "no price"
    parts = [price, f"{noii.paired_shares:,} paired"]
    if noii.imbalance_direction == "P":
        return ", ".join([*parts, "book frozen"])
    side = SIDES.get(noii.imbalance_direction)
    parts.append(f"{noii.imbalance_shares:,} more to {side}" if side else "no imbalance")
    if noii.cross_type != "H":  # In a halt, both only repeat the reference price.
        if noii.near_price:
            parts.append(f"near {dollars(noii.near_price)}")
        if noii.far_price:
            parts.append(f"far {dollars(noii.far_price)}")
    return ", ".join(parts)


def describe_reply(message: Message) -> str | None:
    """Return a line about an OUCH 5.0 reply, or None if it adds nothing to the story."""
    match message:
        case ouch50.Accepted(price=price):
            limit = "market" if price == ouch50.MARKET_PRICE else dollars(price)
            terms = f"{SIDES[message.side]} {message.quantity:,} {message.symbol} at {limit}"
            return f"order {message.user_ref_num} accepted: {terms}"
        case ouch50.Executed():
            return (
                f"order {message.user_ref_num} filled {_shares_at(message.quantity, message.price)}"
            )
        case ouch50.Canceled(reason=reason):
            why = CANCEL_REASONS.get(reason, f"reason {reason}")
            return f"order {message.user_ref_num} canceled {message.quantity:,}: {why}"
        case ouch50.BrokenTrade():
            return f"order {message.user_ref_num}: match {message.match_number} is broken"
        case ouch50.Rejected():
            why = ouch50.RejectReason(message.reason).name.lower().replace("_", " ")
            return f"order {message.user_ref_num} rejected: {why}"
    return None


def describe_operator_action(action: OperatorAction) -> str:
    """Return the command's words, and after an arrow whatever is of interest in its reply."""
    command = " ".join(str(value) for value in action.command.values())
    results = [
        f"{key}: {value}"
        for key, value in action.reply.items()
        if key not in ("time", "itch_sequence")
    ]
    return f"{command} -> {', '.join(results)}" if results else command


class Narrator:
    """Prints a line for each event from `start` on. A NOII is shown only when it has changed."""

    def __init__(self, console: Console, start: int) -> None:
        self._console = console
        self._start = start
        self._last_indicators: dict[tuple[str, str], object] = {}  # By symbol and cross type
        self.noii_count = 0

    def show(self, event: DemoEvent) -> None:
        """Print the event, unless it is too early, repeats an indicator or adds nothing.

        Each NOII from `start` on is counted in `noii_count`, whether or not it is printed.
        """
        if isinstance(event.what, OperatorAction):
            self._print(event, " ", describe_operator_action(event.what), "magenta")
            return
        message = event.what
        if event.time < self._start:
            return
        if isinstance(message, itch.Noii):
            self.noii_count += 1
        if self._record_indicator_and_detect_repeat(message):
            return
        if isinstance(message, itch.FeedMessage):  # An account may have the feed's name.
            text = describe_feed_message(message)
        else:
            text = describe_reply(message)
        if text:
            style = STYLES.get(type(message), "dim" if event.source == FEED else "")
            self._print(event, message.type, text, style)

    def _record_indicator_and_detect_repeat(self, message: Message) -> bool:
        """Remember a NOII's or price discovery message's figures. Return whether they repeat."""
        if not isinstance(message, itch.Noii | itch.DirectListingPriceDiscovery):
            return False
        key = message.stock, getattr(message, "cross_type", "")
        figures = astuple(message)[len(itch.FeedMessage.__struct_fields__) :]
        is_repeat = self._last_indicators.get(key) == figures
        self._last_indicators[key] = figures
        return is_repeat

    def _print(self, event: DemoEvent, letter: str, text: str, style: str) -> None:
        line = Text(
            f"{format_time(event.time)[:8]}  {event.source:<8} {letter}  {escape_controls(text)}",
            style,
        )
        self._console.print(line)
