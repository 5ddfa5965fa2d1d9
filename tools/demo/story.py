"""Puts what the demo's clients saw into traders' words."""

from msgspec.structs import astuple
from rich.console import Console
from rich.text import Text

from ...engine.prices import dollars
from ...engine.times import SECOND, clock
from ...protocol import itch, ouch50
from ...protocol.message import Message
from ..terminal.plain_output import plain
from .play import FEED, Instruction, Seen

SIDES = {"B": "buy", "S": "sell", "T": "sell short", "E": "sell short exempt"}
STATES = {"H": "is halted", "P": "is paused", "Q": "is quoting only", "T": "is trading"}
CROSSES = {"H": "halt", "O": "opening", "C": "closing", "A": "extended close"}
FOR_CROSS = {"H": "", "O": " for the open:", "C": " for the close:", "A": " after the close:"}
EVENTS = {
    "O": "start of messages", "S": "system hours begin", "Q": "market hours begin",
    "M": "market hours end", "E": "system hours end", "C": "end of messages",
}  # fmt: skip
CANCELS = {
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


def at(shares: int, price: int) -> str:
    return f"{shares:,} at {dollars(price)}"


def tell(message: Message) -> str | None:
    """One line, or None for a message that adds nothing to the story."""
    return tell_feed(message) if isinstance(message, itch.Header) else tell_order(message)


def tell_feed(message: itch.Header) -> str | None:
    match message:
        case itch.SystemEvent():
            return EVENTS[message.event_code]
        case itch.TradingAction(stock=stock, reason=reason):
            return f"{stock} {STATES[message.trading_state]}" + f" ({reason})" * bool(reason)
        case itch.AuctionCollar(stock=stock, extension=extension):
            collars = f"{dollars(message.lower_collar)} to {dollars(message.upper_collar)}"
            return f"{stock} collars {collars}, extension {extension}"
        case itch.IpoQuotingPeriodUpdate(stock=stock, release_qualifier="C"):
            return f"{stock} is postponed"
        case itch.IpoQuotingPeriodUpdate(stock=stock):
            time = clock(message.release_time * SECOND)
            return f"{stock}, priced at {dollars(message.ipo_price)}, will quote at {time}"
        case itch.DirectListingPriceDiscovery(stock=stock):
            collar = f"{dollars(message.lower_collar)} to {dollars(message.upper_collar)}"
            verdict = "may open" if message.open_eligibility == "Y" else "may not open yet"
            return (
                f"{stock} near {dollars(message.near_execution_price)}, collar {collar}, {verdict}"
            )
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
            return f"{message.stock} NOII{FOR_CROSS[message.cross_type]} {tell_imbalance(message)}"
        case itch.CrossTrade(shares=shares):
            outcome = (
                f"{shares:,} shares at {dollars(message.price)}" if shares else "nothing to trade"
            )
            return f"{message.stock} {CROSSES[message.cross_type]} cross: {outcome}"
        case itch.AddOrder(side=side):
            what = f"{'bid' if side == 'B' else 'offer'} {message.shares:,} {message.stock}"
            return f"#{message.order_reference} shown: {what} at {dollars(message.price)}"
        case itch.OrderExecutedWithPrice():
            return f"#{message.order_reference} executed {at(message.shares, message.price)}"
        case itch.OrderExecuted():
            return f"#{message.order_reference} executed {message.shares:,}"
        case itch.Trade():
            return f"hidden {message.stock} order executed {at(message.shares, message.price)}"
        case itch.OrderReplace():
            new = f"#{message.new_order_reference}: {at(message.shares, message.price)}"
            return f"#{message.original_order_reference} replaced by {new}"
        case itch.OrderCancel():
            return f"#{message.order_reference} reduced by {message.shares:,}"
        case itch.OrderDelete():
            return f"#{message.order_reference} deleted"
    return None


def tell_imbalance(noii: itch.Noii) -> str:
    if noii.imbalance_direction == "O":
        return "nothing crosses"
    price = dollars(noii.reference_price) if noii.reference_price else "no price"
    side = SIDES.get(noii.imbalance_direction)
    if noii.imbalance_direction == "P":
        return f"{price}, {noii.paired_shares:,} paired, book frozen"
    left = f"{noii.imbalance_shares:,} more to {side}" if side else "no imbalance"
    ends = (("near", noii.near_price), ("far", noii.far_price)) if noii.cross_type != "H" else ()
    more = "".join(f", {name} {dollars(value)}" for name, value in ends if value)
    return f"{price}, {noii.paired_shares:,} paired, {left}{more}"


def tell_order(message: Message) -> str | None:
    match message:
        case ouch50.Accepted(price=price):
            limit = "market" if price == ouch50.MARKET_PRICE else dollars(price)
            what = f"{SIDES[message.side]} {message.quantity:,} {message.symbol} at {limit}"
            return f"order {message.user_ref_num} accepted: {what}"
        case ouch50.Executed():
            return f"order {message.user_ref_num} filled {at(message.quantity, message.price)}"
        case ouch50.Canceled(reason=reason):
            why = CANCELS.get(reason, f"reason {reason}")
            return f"order {message.user_ref_num} canceled {message.quantity:,}: {why}"
        case ouch50.BrokenTrade():
            return f"order {message.user_ref_num}: match {message.match_number} is broken"
        case ouch50.Rejected():
            why = ouch50.RejectReason(message.reason).name.lower().replace("_", " ")
            return f"order {message.user_ref_num} rejected: {why}"
    return None


def tell_instruction(instruction: Instruction) -> str:
    words = " ".join(str(value) for value in instruction.command.values())
    answer = {k: v for k, v in instruction.reply.items() if k not in ("time", "itch_sequence")}
    return (
        words
        + " -> " * bool(answer)
        + ", ".join(f"{key}: {value}" for key, value in answer.items())
    )


class Narrator:
    """Prints the story. A NOII is shown only when it says something new."""

    def __init__(self, console: Console, start: int) -> None:
        self._console = console
        self._start = start
        self._last_noii: dict[tuple[str, str], object] = {}
        self.noii_count = 0

    def show(self, seen: Seen) -> None:
        what = seen.what
        if isinstance(what, Instruction):
            self._print(seen, " ", tell_instruction(what), "magenta")
        elif seen.time >= self._start and self._is_news(what) and (text := tell(what)):
            style = STYLES.get(type(what), "dim" if seen.source == FEED else "")
            self._print(seen, what.type, text, style)

    def _is_news(self, message: Message) -> bool:
        if not isinstance(message, itch.Noii | itch.DirectListingPriceDiscovery):
            return True
        self.noii_count += message.type == "I"
        key, content = (message.stock, getattr(message, "cross_type", "")), astuple(message)[3:]
        is_news, self._last_noii[key] = self._last_noii.get(key) != content, content
        return is_news

    def _print(self, seen: Seen, letter: str, text: str, style: str) -> None:
        line = Text(f"{clock(seen.time)[:8]}  {seen.source:<8} {letter}  {plain(text)}", style)
        self._console.print(line)
