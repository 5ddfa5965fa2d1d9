"""What a client can be asked, and when two answers are the same."""

import json
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Literal, NamedTuple

ORDER_QUESTIONS = {
    "open_shares": "How many shares of order {order} are open?",
    "filled_shares": "How many shares of order {order} have been filled in all?",
    "order_price": "At what price does order {order} stand?",
    "fill_price": "At what price was order {order} last filled?",
}
FEED_QUESTIONS = {
    "best_bid": "What is {symbol}'s best displayed bid?",
    "best_ask": "What is {symbol}'s best displayed offer?",
    "bid_shares": "How many shares are displayed at {symbol}'s best bid?",
    "ask_shares": "How many shares are displayed at {symbol}'s best offer?",
    "depth": "What price and shares has each displayed level to {side} {symbol}, best first?",
    "first_bid": "Which order reference is first in line at {symbol}'s best displayed bid?",
    "last_sale": "What is {symbol}'s last sale price?",
    "volume": "How many shares of {symbol} have traded: the printable ones, less broken trades?",
    "state": "Is {symbol} trading, halted, paused or quoting?",
    "operational_halt": "Is {symbol} in an operational halt on this market: true or false?",
    "lower_collar": "What is {symbol}'s lower collar?",
    "upper_collar": "What is {symbol}'s upper collar?",
    "reference_price": "What is the reference price in {symbol}'s latest NOII?",
    "near_price": "What is the near price in {symbol}'s latest NOII?",
    "far_price": "What is the far price in {symbol}'s latest NOII?",
    "paired_shares": "How many shares are paired in {symbol}'s latest NOII?",
    "imbalance_shares": "How many shares is the imbalance in {symbol}'s latest NOII?",
    "imbalance_side": "Is the imbalance in {symbol}'s latest NOII to buy, to sell, or none?",
    "feed_time": "What is the latest ITCH message's timestamp, in nanoseconds?",
}
QUESTIONS = {
    **ORDER_QUESTIONS,
    "position": "What is your position in {symbol}, in shares? Short is negative.",
    **FEED_QUESTIONS,
}
# These go only to an adapter that lists them, since one written for release 0.1 lacks them.
OPTIONAL = (
    "depth", "volume", "operational_halt", "near_price", "far_price", "paired_shares",
    "imbalance_side", "feed_time", "first_bid", "join_feed",
)  # fmt: skip
SYNONYMS = {"yes": "true", "no": "false", "null": "none"}
SHOWN_CHARACTERS_MAX = 200


class Question(NamedTuple):
    """One thing that an adapter is asked, about an order, a symbol or the feed."""

    name: str
    symbol: str | None = None
    order: str | None = None
    side: Literal["buy", "sell"] | None = None

    @property
    def is_for_feed(self) -> bool:
        return self.name in FEED_QUESTIONS

    @property
    def text(self) -> str:
        return QUESTIONS[self.name].format(**self._asdict())

    def prompt(self) -> dict[str, object]:
        """Return the question as the JSON object that an adapter is sent."""
        fields = {key: value for key, value in self._asdict().items() if value is not None}
        name = fields.pop("name")
        return {"do": "ask", "question": name, **fields, "text": self.text}


def matches_any(answer: object, right_answers: Iterable[object]) -> bool:
    return any(matches(answer, right) for right in right_answers)


def matches(answer: object, right: object) -> bool:
    """Return whether an answer means the same as the right one.

    1200, "1,200" and "1200.0" mean the same, as do null and "none". A list is a book's levels.
    """
    if isinstance(right, list):
        return _levels_match(_as_levels(answer), right)
    given = str(answer).strip().lower()
    wanted = str(right).strip().lower()
    try:
        return Decimal(given.replace(",", "").replace("$", "")) == Decimal(wanted)
    except InvalidOperation:
        return SYNONYMS.get(given, given) == wanted


def _levels_match(levels: list[object], right_levels: list[list[object]]) -> bool:
    if len(levels) != len(right_levels):
        return False
    for level, right_level in zip(levels, right_levels, strict=True):
        if not isinstance(level, list) or len(level) != 2:  # A price and its shares
            return False
        if not all(map(matches, level, right_level)):
            return False
    return True


def _as_levels(answer: object) -> list[object]:
    """Return an answer to `depth` as a list. A person types it as "10.01 200; 10.00 500"."""
    if isinstance(answer, list):
        return answer
    if matches(answer, None):
        return []
    return [level.split() for level in str(answer).split(";")]


def format_answer(answer: object) -> str:
    """Return an answer as text for a report, cut short if it is long."""
    if answer is None:
        return "none"
    text = answer if isinstance(answer, str) else json.dumps(answer, ensure_ascii=False)
    if len(text) > SHOWN_CHARACTERS_MAX:
        return text[:SHOWN_CHARACTERS_MAX] + "..."
    return text


def describe_difference(answer: object, right: object) -> tuple[str, str]:
    """Return the right answer and the given one as text.

    Of two lists of levels, only the first level that differs is given.
    """
    if not (isinstance(answer, list) and isinstance(right, list)):
        return format_answer(right), format_answer(answer)
    index = 0
    while index < len(right) and matches(answer[index : index + 1], right[index : index + 1]):
        index += 1
    return _describe_level(right, index), _describe_level(answer, index)


def _describe_level(levels: list[object], index: int) -> str:
    level = levels[index] if index < len(levels) else None
    return f"{format_answer(level)} as level {index + 1} of {len(levels)}"
