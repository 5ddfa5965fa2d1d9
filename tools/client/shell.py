"""The reference client, for a person to type at."""

import trio

from ...engine.prices import dollars
from ...engine.rules import Rules
from ...gateway.config.commands import COMMANDS, MEANT
from ...gateway.config.tables import suggest
from ...gateway.translation.describe import describe, one_line, printable, time_of_day
from ...protocol import itch
from ...protocol.errors import UsageError
from ...protocol.message import Message
from ...protocol.ouch import Accepted, Rejected, order_names
from ...protocol.ouch50 import MARKET_PRICE
from .blotter import Order
from .client import Client
from .requests import CROSSES, DISPLAYS, SIDES

HELP = """\
  buy 100 ABC 99.50     also sell, short; then any of ioc, extended, hidden, attributed,
                        and open, close, halt or midpoint, whose price may be `market`
  replace 1 200 99.60   order 1, to 200 shares in all
  cancel 1              or `cancel 1 50`, down to 50 shares in all
  orders                lists them with their numbers
  position ABC          or `positions`, for every symbol
  book ABC
  quit"""
WORDS = {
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
NEWS = itch.TradingAction, itch.AuctionCollar, itch.CrossTrade, itch.MwcbStatus
REQUESTS = *SIDES, "replace", "cancel"
ANSWER_SECONDS, SLOW_ANSWER_SECONDS = 2, 15
LEVELS_SHOWN = 5


class Shell:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._stopped: set[str] = set()
        self._latest: Order | None = None
        self.trouble = ""  # Why a request could not be sent
        client.on_message = self._show

    def _show(self, message: Message) -> None:
        """Every reply, and of the feed only what stops and starts trading."""
        if isinstance(message, itch.TradingAction):
            if message.trading_state == "T" and message.stock not in self._stopped:
                return
            self._stopped.add(message.stock)
        is_news = isinstance(message, NEWS) and getattr(message, "shares", True)
        if is_news or not (isinstance(message, itch.Header) or message.type in "SQ"):
            time = time_of_day(getattr(message, "timestamp", 0))[:12]
            print(time, describe(message) + self._remark_on(message), flush=True)

    def _remark_on(self, message: Message) -> str:
        if not isinstance(message, Accepted | Rejected):
            return ""
        blotter, name, remarks = self.client.entry.blotter, order_names(message)[0], []
        if (order := blotter.orders.get(name)) is None:
            return ""
        terms, is_accepted = order.terms, isinstance(message, Accepted)
        if is_accepted and name != (number := str(blotter.numbers[order])):
            remarks.append(f"order {number} in this shell")
        if not (is_accepted or terms.cross or terms.peg) and terms.price == MARKET_PRICE:
            remarks.append("OUCH takes `market` only for a cross or a peg; try a price and `ioc`")
        is_day = order is self._latest and terms.time_in_force == "day" and not terms.cross
        if is_accepted and is_day and getattr(message, "timestamp", 0) < Rules().market_open:
            remarks.append("a day order waits for 09:30; add `extended` to trade now")
        return "".join(f" ({text})" for text in remarks)

    async def run(self, line: str) -> None:
        words, link = line.lower().replace("@", " ").split(), self.client.entry.soup
        with trio.move_on_after(ANSWER_SECONDS):
            await self.client.ready()
        with trio.move_on_after(SLOW_ANSWER_SECONDS * bool(link.connection)):
            await self.client.ready()
        try:
            if words and words[0] in REQUESTS and not self.client.entry.is_ready:
                why = link.trouble or "the exchange has not answered"
                self.trouble = why if self.client.protocol else "order entry is off"
                raise UsageError(f"not sent: {self.trouble}")
            self._do(words)
        except (ValueError, UsageError) as error:
            print(one_line(str(error)))
        with trio.move_on_after(ANSWER_SECONDS):
            await self.client.until(lambda: not self.client.entry.unanswered)
        print(end="", flush=True)

    def _orders(self) -> list[Order]:
        return list(self.client.entry.blotter.numbers)

    def _order(self, number: str) -> Order:
        if not 0 < _count(number) <= len(orders := self._orders()):
            raise ValueError(f"there is no order {number}; `orders` lists them")
        return orders[int(number) - 1]

    def _do(self, words: list[str]) -> None:
        client = self.client
        match words:
            case [side, shares, symbol, price, *more] if side in SIDES and set(more) <= set(WORDS):
                if symbol.isdigit():  # The order in which `haltcross ctl order` takes them
                    shares, symbol = symbol, shares
                terms = _terms(more)
                self._latest = client.enter(side, _count(shares), symbol.upper(), price, **terms)
                print(f"order {client.entry.blotter.numbers[self._latest]}")
            case ["replace", number, shares, price]:
                client.replace(self._order(number), _count(shares), price)
            case ["cancel", number, *shares_left] if len(shares_left) < 2:
                client.cancel(order := self._order(number), *map(_count, shares_left))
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
                raise ValueError(_fault_in(verb, rest))

    def _list_orders(self) -> None:
        for number, order in enumerate(self._orders(), 1):
            price = "market" if order.price == MARKET_PRICE else dollars(order.price)
            terms = f"{order.terms.side} {printable(order.terms.symbol)} at {price}"
            end = ", rejected" * (order.reject_reason is not None and not order.open)
            print(f"{number:>3}  {terms}: {order.open:,} open, {order.filled:,} filled{end}")
        for symbol, shares in self.client.entry.blotter.positions.items():
            print(f"position {printable(symbol)} {shares:+,}")

    def _list_book(self, symbol: str) -> None:
        book = self.client.book(symbol)
        print(f"{symbol}, state {printable(book.state or 'H')}")
        for price, shares in reversed(book.asks.items()[:LEVELS_SHOWN]):
            print(f"{'':>9} {dollars(price):>12} {shares:<9,}")
        for price, shares in reversed(book.bids.items()[-LEVELS_SHOWN:]):
            print(f"{shares:>9,} {dollars(price):>12}")


def _fault_in(verb: str, rest: list[str]) -> str:
    if verb in SIDES and len(rest) > 3:
        stray = next(word for word in rest[3:] if word not in WORDS)
        return f"{stray} is not one of {', '.join(WORDS)}"
    if usage := USAGES.get("buy" if verb in SIDES else verb):
        return f"{verb} takes {usage}"
    if verb in COMMANDS or verb in MEANT:
        command = f"haltcross ctl {MEANT.get(verb, verb)}"
        return f"{verb} is the operator's business: try `{command}` in another terminal"
    return f"there is no command {verb}{suggest(verb, [*SIDES, *USAGES, 'help', 'quit'])}"


def _terms(words: list[str]) -> dict[str, str]:
    terms: dict[str, str] = {}
    for word in words:
        if (earlier := terms.setdefault(WORDS[word], word)) != word:
            raise ValueError(f"choose one of {earlier} and {word}")
    return terms


def _count(word: str) -> int:
    if not (word.isascii() and word.isdigit()):
        raise ValueError(f"{word} is not a whole number")
    return int(word)
