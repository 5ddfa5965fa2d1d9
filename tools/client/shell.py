"""The reference client, for a person to type at."""

from typing import Any, cast

import trio

from ...engine.prices import dollars
from ...engine.rules import Rules
from ...gateway.config.commands import COMMAND_SYNONYMS, COMMANDS
from ...gateway.config.tables import suggest
from ...gateway.translation.describe import describe, one_line, printable, time_of_day
from ...protocol import itch
from ...protocol.errors import UsageError
from ...protocol.message import Message
from ...protocol.ouch import Accepted, Rejected, order_names
from ...protocol.ouch50 import MARKET_PRICE
from .blotter import Order
from .client import Client
from .requests import CROSSES, DISPLAYS, SIDES, Side

HELP = """\
  buy 100 ABC 99.50     also sell, short; then any of ioc, extended, hidden, attributed,
                        and open, close, halt or midpoint, whose price may be `market`
  replace 1 200 99.60   order 1, to 200 shares in all
  cancel 1              or `cancel 1 50`, down to 50 shares in all
  orders                lists them with their numbers
  position ABC          or `positions`, for every symbol
  book ABC
  quit"""
# The optional term that each word after an order's price sets
TERM_OF_WORD = {
    **dict.fromkeys(("day", "extended", "ioc"), "time_in_force"),
    **dict.fromkeys(DISPLAYS, "display"),
    **{word: "cross" for word in CROSSES if word},
    "midpoint": "peg",
}
USAGES = {
    "buy": "shares, a symbol and a price, as in `buy 100 ABC 99.50`",
    "replace": "an order's number, its total shares and a price, as in `replace 1 200 99.60`",
    "cancel": "an order's number, and perhaps the shares to leave, as in `cancel 1`",
    "position": "one symbol",
    "book": "one symbol",
    "orders": "nothing more",
}
FEED_MESSAGES_SHOWN = itch.TradingAction, itch.AuctionCollar, itch.CrossTrade, itch.MwcbStatus
REQUEST_VERBS = *SIDES, "replace", "cancel"
ANSWER_SECONDS = 2
REPLAY_SECONDS = 15  # A client that is connected but not ready is reading a long replay.
LEVELS_SHOWN = 5


class Shell:
    """Runs the lines that a person types, and prints what the exchange sends back."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._ever_halted: set[str] = set()
        self._latest_order: Order | None = None
        self.send_error = ""  # Why a request could not be sent
        client.on_message = self._show

    def _show(self, message: Message) -> None:
        """Print a message if it is about an order, or about trading stopping or starting."""
        if isinstance(message, itch.TradingAction):
            if message.trading_state == "T" and message.stock not in self._ever_halted:
                return
            self._ever_halted.add(message.stock)
        if isinstance(message, itch.FeedMessage):
            is_empty_cross = isinstance(message, itch.CrossTrade) and not message.shares
            is_shown = isinstance(message, FEED_MESSAGES_SHOWN) and not is_empty_cross
        else:
            is_shown = message.type not in "SQ"  # System Event and Account Query Response
        if is_shown:
            time = time_of_day(getattr(message, "timestamp", 0))[:12]
            print(time, describe(message) + self._remark_on(message), flush=True)

    def _remark_on(self, message: Message) -> str:
        """Return hints in parentheses to print after an Accepted or a Rejected, or ""."""
        if not isinstance(message, Accepted | Rejected):
            return ""
        blotter = self.client.entry.blotter
        name = order_names(message)[0]
        order = blotter.orders.get(name)
        if order is None:
            return ""
        terms = order.terms
        is_accepted = isinstance(message, Accepted)
        number = str(blotter.numbers[order])
        remarks = []
        if is_accepted and name != number:
            remarks.append(f"order {number} in this shell")
        if not (is_accepted or terms.cross or terms.peg) and terms.price == MARKET_PRICE:
            remarks.append("OUCH takes `market` only for a cross or a peg; try a price and `ioc`")
        is_day = order is self._latest_order and terms.time_in_force == "day" and not terms.cross
        if is_accepted and is_day and getattr(message, "timestamp", 0) < Rules().market_open:
            remarks.append("a day order waits for 09:30; add `extended` to trade now")
        return "".join(f" ({text})" for text in remarks)

    async def run(self, line: str) -> None:
        """Run one typed line, then wait briefly for the exchange's answer."""
        words = line.lower().replace("@", " ").split()
        session = self.client.entry.soup
        with trio.move_on_after(ANSWER_SECONDS):
            await self.client.ready()
        if session.connection:
            with trio.move_on_after(REPLAY_SECONDS):
                await self.client.ready()
        try:
            if words and words[0] in REQUEST_VERBS and not self.client.entry.is_ready:
                if self.client.protocol:
                    self.send_error = session.last_error or "the exchange has not answered"
                else:
                    self.send_error = "order entry is off"
                raise UsageError(f"not sent: {self.send_error}")
            self._do(words)
        except (ValueError, UsageError) as error:
            print(one_line(str(error)))
        with trio.move_on_after(ANSWER_SECONDS):
            await self.client.until(lambda: not self.client.entry.unanswered)
        print(end="", flush=True)

    def _orders(self) -> list[Order]:
        return list(self.client.entry.blotter.numbers)

    def _order(self, number: str) -> Order:
        """Return the order with this number in the shell's list, which starts at 1."""
        orders = self._orders()
        if not 0 < _whole_number(number) <= len(orders):
            raise ValueError(f"there is no order {number}; `orders` lists them")
        return orders[int(number) - 1]

    def _do(self, words: list[str]) -> None:
        """Carry out a typed command. Raise `ValueError` with advice if it is not understood."""
        client = self.client
        match words:
            case [side, shares, symbol, price, *more] if side in SIDES and _are_terms(more):
                if symbol.isdigit():  # The symbol came first, as in `haltcross ctl order`.
                    shares, symbol = symbol, shares
                terms = _optional_terms(more)
                self._latest_order = client.enter(
                    cast(Side, side), _whole_number(shares), symbol.upper(), price, **terms
                )
                print(f"order {client.entry.blotter.numbers[self._latest_order]}")
            case ["replace", number, shares, price]:
                client.replace(self._order(number), _whole_number(shares), price)
            case ["cancel", number, *shares_left] if len(shares_left) < 2:
                order = self._order(number)
                client.cancel(order, _whole_number(shares_left[0]) if shares_left else 0)
                if order.is_answered and not order.open:
                    print(f"order {number} has nothing open, so the exchange will not answer")
            case ["orders" | "positions" | "position"]:
                self._list_orders()
            case ["position" | "positions", symbol]:
                print(f"position {printable(symbol.upper())} {client.position(symbol):+,}")
            case ["book", symbol]:
                self._list_book(symbol.upper())
            case ["help" | "?", *_]:
                print(HELP)
            case [verb, *rest]:
                raise ValueError(_explain_mistake(verb, rest))

    def _list_orders(self) -> None:
        """Print every order, and then every position."""
        for number, order in enumerate(self._orders(), 1):
            price = "market" if order.price == MARKET_PRICE else dollars(order.price)
            terms = f"{order.terms.side} {printable(order.terms.symbol)} at {price}"
            line = f"{number:>3}  {terms}: {order.open:,} open, {order.filled:,} filled"
            if order.reject_reason is not None and not order.open:
                line += ", rejected"
            print(line)
        for symbol, shares in self.client.entry.blotter.positions.items():
            print(f"position {printable(symbol)} {shares:+,}")

    def _list_book(self, symbol: str) -> None:
        """Print a stock's state and the best few levels of each side."""
        book = self.client.book(symbol)
        print(f"{symbol}, state {printable(book.state or 'H')}")
        for price, shares in reversed(book.asks.items()[:LEVELS_SHOWN]):
            print(f"{'':>9} {dollars(price):>12} {shares:<9,}")
        for price, shares in reversed(book.bids.items()[-LEVELS_SHOWN:]):
            print(f"{shares:>9,} {dollars(price):>12}")


def _explain_mistake(verb: str, rest: list[str]) -> str:
    """Return what is wrong with a line that matches no command."""
    if verb in SIDES and len(rest) > 3:
        unknown_word = next(word for word in rest[3:] if word not in TERM_OF_WORD)
        return f"{unknown_word} is not one of {', '.join(TERM_OF_WORD)}"
    if usage := USAGES.get("buy" if verb in SIDES else verb):
        return f"{verb} takes {usage}"
    if verb in COMMANDS or verb in COMMAND_SYNONYMS:
        command = f"haltcross ctl {COMMAND_SYNONYMS.get(verb, verb)}"
        return f"{verb} is the operator's business: try `{command}` in another terminal"
    return f"there is no command {verb}{suggest(verb, [*SIDES, *USAGES, 'help', 'quit'])}"


def _are_terms(words: list[str]) -> bool:
    return all(word in TERM_OF_WORD for word in words)


def _optional_terms(words: list[str]) -> dict[str, Any]:
    """Turn words such as `ioc hidden` into the keyword arguments of `enter`."""
    terms: dict[str, str] = {}
    for word in words:
        earlier = terms.setdefault(TERM_OF_WORD[word], word)
        if earlier != word:
            raise ValueError(f"choose one of {earlier} and {word}")
    return terms


def _whole_number(word: str) -> int:
    if not (word.isascii() and word.isdigit()):
        raise ValueError(f"{word} is not a whole number")
    return int(word)
