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
        about = {key: value for key, value in self._asdict().items() if value is not None}
        return {"do": "ask", "question": about.pop("name"), **about, "text": self.text}


def is_among(answer: object, truths: Iterable[object]) -> bool:
    return any(is_same(answer, truth) for truth in truths)


def is_same(answer: object, truth: object) -> bool:
    """1200, "1,200" and "1200.0" are alike, as are null and "none"."""
    if isinstance(truth, list):
        levels = _levels(answer)
        return len(levels) == len(truth) and all(
            isinstance(level, list) and len(level) == 2 and all(map(is_same, level, true))
            for level, true in zip(levels, truth, strict=True)
        )
    text, wanted = (str(each).strip().lower() for each in (answer, truth))
    try:
        return Decimal(text.replace(",", "").replace("$", "")) == Decimal(wanted)
    except InvalidOperation:
        return SYNONYMS.get(text, text) == wanted


def _levels(answer: object) -> list[object]:
    """A person types "10.01 200; 10.00 500"."""
    if isinstance(answer, list):
        return answer
    return [] if is_same(answer, None) else [each.split() for each in str(answer).split(";")]


def shown(answer: object) -> str:
    if answer is None:
        return "none"
    text = answer if isinstance(answer, str) else json.dumps(answer, ensure_ascii=False)
    return text[:SHOWN_CHARACTERS_MAX] + "..." * (len(text) > SHOWN_CHARACTERS_MAX)


def difference(answer: object, truth: object) -> tuple[str, str]:
    """What was expected and what came. Of two deep books, only the first level that differs."""
    if not (isinstance(answer, list) and isinstance(truth, list)):
        return shown(truth), shown(answer)
    index = 0
    while index < len(truth) and is_same(answer[index : index + 1], truth[index : index + 1]):
        index += 1
    expected, came = (
        f"{shown(each[index] if index < len(each) else None)} as level {index + 1} of {len(each)}"
        for each in (truth, answer)
    )
    return expected, came
