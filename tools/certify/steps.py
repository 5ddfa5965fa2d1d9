"""What a certification case can ask of a client."""

from typing import Annotated, Literal

from msgspec import Struct

from ...engine.orders import Side
from ...engine.values import Limit, Shares, whole_number
from ...gateway.faults.commands import PortName, Seconds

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
    "last_sale": "What is {symbol}'s last sale price?",
    "state": "Is {symbol} trading, halted, paused or quoting?",
    "lower_collar": "What is {symbol}'s lower collar?",
    "upper_collar": "What is {symbol}'s upper collar?",
    "reference_price": "What is the reference price in {symbol}'s latest NOII?",
    "imbalance_shares": "How many shares is the imbalance in {symbol}'s latest NOII?",
}
QUESTIONS = {
    **ORDER_QUESTIONS,
    "position": "What is your position in {symbol}, in shares? Short is negative.",
    **FEED_QUESTIONS,
}


class Step(Struct, frozen=True):
    """A subclass gives its name as `tag`."""


class Connect(Step, frozen=True, tag="connect"):
    pass


class Enter(Step, frozen=True, tag="enter"):
    order: str
    side: Side
    shares: Shares
    symbol: str
    price: Limit
    time_in_force: Literal["day", "extended", "ioc"] = "day"
    display: Literal["visible", "attributed", "hidden"] = "visible"
    cross: Literal["halt", "open", "close"] | None = None
    peg: Literal["midpoint"] | None = None


class Earlier(Step, frozen=True, tag="earlier"):
    """An order that the account entered before the client started."""

    side: Side
    shares: Shares
    symbol: str
    price: Limit


class Replace(Step, frozen=True, tag="replace"):
    order: str
    shares: Shares
    price: Limit


class Cancel(Step, frozen=True, tag="cancel"):
    order: str
    shares: Annotated[int, whole_number(0, 999_999)] = 0


class Modify(Step, frozen=True, tag="modify"):
    order: str
    side: Side
    shares: Shares


class MassCancel(Step, frozen=True, tag="mass_cancel"):
    symbol: str


class Replay(Step, frozen=True, tag="replay"):
    pass


class Logout(Step, frozen=True, tag="logout"):
    pass


class Return(Step, frozen=True, tag="return"):
    """The client must log in again, unprompted."""

    port: PortName | None = None
    within: Seconds | None = None


class Wait(Step, frozen=True, tag="wait"):
    seconds: Seconds


class Ask(Step, frozen=True, tag="ask"):
    question: str
    symbol: str
    order: str | None = None

    def __post_init__(self) -> None:
        if self.question not in QUESTIONS:
            raise ValueError(f"the questions are {', '.join(QUESTIONS)}")
        if (self.question in ORDER_QUESTIONS) != (self.order is not None):
            raise ValueError("a question about an order, and no other, needs `order`")


STEPS = {str(kind.__struct_config__.tag): kind for kind in Step.__subclasses__()}
