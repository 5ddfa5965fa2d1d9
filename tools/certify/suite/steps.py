"""The steps that a certification case can take, beside the exchange's commands.

A class's `tag` is its name in a case file, and its fields are the step's keys there.
"""

from typing import Annotated, Any, Literal

from msgspec import Struct

from ....engine.orders import Side
from ....engine.values import Limit, Shares, SharesLeft, whole_number
from ....gateway.config.faults import Count, PortName, Seconds
from ...harness.questions import ORDER_QUESTIONS, QUESTIONS, Question


class CaseStep(Struct, frozen=True):
    """The base of every step."""

    @property
    def name(self) -> str:
        """The step's name in a case file."""
        return str(self.__struct_config__.tag)


# What the client is asked to do


class Connect(CaseStep, frozen=True, tag="connect"):
    """Have the client connect and log in. A case that has no such step begins with one."""

    meanwhile: tuple[Any, ...] = ()  # Commands that run just after a snapshot is taken


class Enter(CaseStep, frozen=True, tag="enter"):
    """Have the client enter an order. `order` is the name by which later steps refer to it."""

    order: str
    side: Side
    shares: Shares
    symbol: str
    price: Limit
    time_in_force: Literal["day", "extended", "ioc"] = "day"
    display: Literal["visible", "attributed", "hidden"] = "visible"
    cross: Literal["halt", "open", "close"] | None = None
    peg: Literal["midpoint"] | None = None
    rejected: bool = False  # The exchange is meant to reject it.
    reply: Any = None  # A `Template` that alters the exchange's answer
    offline: bool = False  # The connection is down, so the client may turn the order away.


class Replace(CaseStep, frozen=True, tag="replace"):
    """Have the client replace an order."""

    order: str
    shares: Shares
    price: Limit
    rejected: bool = False
    reply: Any = None


class Cancel(CaseStep, frozen=True, tag="cancel"):
    """Have the client cancel an order, or reduce it to `shares`."""

    order: str
    shares: SharesLeft = 0


class Modify(CaseStep, frozen=True, tag="modify"):
    """Have the client change an order's side or reduce its size, with Modify Order."""

    order: str
    side: Side
    shares: Shares


class CancelAll(CaseStep, frozen=True, tag="mass_cancel"):
    """Have the client cancel all its orders in a symbol, with OUCH 5.0's Mass Cancel."""

    symbol: str


class RequestReplay(CaseStep, frozen=True, tag="replay"):
    """Have the client log in again and ask for its messages from the start."""


class Logout(CaseStep, frozen=True, tag="logout"):
    """Have the client log out."""


class RandomTrading(CaseStep, frozen=True, tag="trade"):
    """Make `moves` seeded requests and fills, each chosen to suit the market as it then stands."""

    moves: Annotated[int, whole_number(1, 10_000)]


class Ask(CaseStep, frozen=True, tag="ask"):
    """Ask the client a question about its state, and compare its answer with the wire's."""

    question: str
    symbol: str
    order: str | None = None
    side: Literal["buy", "sell"] | None = None

    def __post_init__(self) -> None:
        if self.question not in QUESTIONS:
            raise ValueError(f"the questions are {', '.join(QUESTIONS)}")
        if (self.question in ORDER_QUESTIONS) != (self.order is not None):
            raise ValueError("a question about an order, and no other, needs `order`")
        if (self.question == "depth") != (self.side is not None):
            raise ValueError("`depth`, and no other question, needs `side`")

    @property
    def asked(self) -> Question:
        """The question as the client is given it, with a symbol only if it is about a stock."""
        has_symbol = self.order is None and self.question != "feed_time"
        return Question(self.question, self.symbol if has_symbol else None, self.order, self.side)


# What the client must do unasked


class Reconnect(CaseStep, frozen=True, tag="return"):
    """Wait for the client to log in again, or with `refused` for it to try."""

    port: PortName | None = None
    within: Seconds | None = None
    refused: bool = False


class Wait(CaseStep, frozen=True, tag="wait"):
    """Let `seconds` pass on the wall clock."""

    seconds: Seconds


# What the exchange does


class EarlierOrder(CaseStep, frozen=True, tag="earlier"):
    """Give the account an order that was entered before the client started."""

    side: Side
    shares: Shares
    symbol: str
    price: Limit
    number: Annotated[int, whole_number(1, 2**32 - 1)] | None = None  # Its UserRefNum


class EndSession(CaseStep, frozen=True, tag="end_session"):
    """Send MoldUDP64's End of Session in place of heartbeats. Re-requests are still answered."""


class NewSession(CaseStep, frozen=True, tag="new_session"):
    """Start a fresh market on the same ports, with another session name and new stock locates."""

    announced: bool = True  # The old session ends with End of Session.


class MessageStep(CaseStep, frozen=True, kw_only=True):
    """The base of `Send` and `Expect`, which name a message and some of its fields."""

    template: Any  # A `Template`, or () in an `Expect` of any message
    symbol: str
    order: str | None = None
    on: Literal["orders", "feed"] = "orders"  # The stream that the message is in


class Send(MessageStep, frozen=True, tag="send"):
    """Have the exchange send a message, even one that the engine would never produce."""

    stray: bool = False  # It goes in a MoldUDP64 packet of another session.


class Expect(MessageStep, frozen=True, tag="expect"):
    """Check that the exchange has sent such messages by now. With no template, any one counts."""

    count: Annotated[int, whole_number(0, 10**9)] | None = None
    at_least: Count = 1
    unless: str | None = None  # A message that shows the client to have legally prevented it


Request = Enter | Replace | Cancel | Modify | CancelAll
# The steps for which the wire shows whether the client did right
ClientAction = Request | RandomTrading | RequestReplay | Logout | Reconnect
# The steps that a case names with `do`
STEPS = {
    str(kind.__struct_config__.tag): kind
    for kind in CaseStep.__subclasses__()
    if kind is not MessageStep
}
