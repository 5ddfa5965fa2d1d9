"""What a certification case can do, beside the exchange's commands."""

from typing import Annotated, Any, Literal

from msgspec import Struct

from ....engine.orders import Side
from ....engine.values import Limit, Shares, SharesLeft, whole_number
from ....gateway.config.faults import Count, PortName, Seconds
from ...harness.models.questions import ORDER_QUESTIONS, QUESTIONS, Question


class CaseStep(Struct, frozen=True):
    """A subclass gives its name as `tag`."""

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)


# What the client is asked to do


class Connect(CaseStep, frozen=True, tag="connect"):
    meanwhile: tuple[Any, ...] = ()  # Commands that run just after a snapshot is taken


class Enter(CaseStep, frozen=True, tag="enter"):
    order: str
    side: Side
    shares: Shares
    symbol: str
    price: Limit
    time_in_force: Literal["day", "extended", "ioc"] = "day"
    display: Literal["visible", "attributed", "hidden"] = "visible"
    cross: Literal["halt", "open", "close"] | None = None
    peg: Literal["midpoint"] | None = None
    rejected: bool = False
    reply: Any = None  # A template that alters the exchange's answer
    offline: bool = False  # The line is down, so the client may turn the order away.


class Replace(CaseStep, frozen=True, tag="replace"):
    order: str
    shares: Shares
    price: Limit
    rejected: bool = False
    reply: Any = None


class Cancel(CaseStep, frozen=True, tag="cancel"):
    order: str
    shares: SharesLeft = 0


class Modify(CaseStep, frozen=True, tag="modify"):
    order: str
    side: Side
    shares: Shares


class CancelAll(CaseStep, frozen=True, tag="mass_cancel"):
    symbol: str


class RequestReplay(CaseStep, frozen=True, tag="replay"):
    pass


class Logout(CaseStep, frozen=True, tag="logout"):
    pass


class RandomTrading(CaseStep, frozen=True, tag="trade"):
    """So many seeded requests and fills, each made up to suit the market as it then stands."""

    moves: Annotated[int, whole_number(1, 10_000)]


class Ask(CaseStep, frozen=True, tag="ask"):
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
        has_symbol = self.order is None and self.question != "feed_time"
        return Question(self.question, self.symbol if has_symbol else None, self.order, self.side)


# What it must do unasked


class Reconnect(CaseStep, frozen=True, tag="return"):
    """The client must log in again, or with `refused` must try to."""

    port: PortName | None = None
    within: Seconds | None = None
    refused: bool = False


class Wait(CaseStep, frozen=True, tag="wait"):
    seconds: Seconds


# What the exchange does


class EarlierOrder(CaseStep, frozen=True, tag="earlier"):
    """An order that the account entered before the client started."""

    side: Side
    shares: Shares
    symbol: str
    price: Limit
    number: Annotated[int, whole_number(1, 2**32 - 1)] | None = None  # Its UserRefNum


class EndSession(CaseStep, frozen=True, tag="end_session"):
    """MoldUDP64's End of Session takes the place of heartbeats. Repairs go on."""


class NewSession(CaseStep, frozen=True, tag="new_session"):
    """A fresh market under another name, on the same ports, with its locates given out anew."""

    announced: bool = True  # By End of Session


class MessageStep(CaseStep, frozen=True, kw_only=True):
    """A step that names a message, and some of its fields."""

    template: Any
    symbol: str
    order: str | None = None
    on: Literal["orders", "feed"] = "orders"


class Send(MessageStep, frozen=True, tag="send"):
    stray: bool = False  # In a MoldUDP64 packet of another session


class Expect(MessageStep, frozen=True, tag="expect"):
    """What must have been sent by now. With no template, any message counts."""

    count: Annotated[int, whole_number(0, 10**9)] | None = None
    at_least: Count = 1
    unless: str | None = None  # A message that shows the client's lawful way out


Request = Enter | Replace | Cancel | Modify | CancelAll
ClientAction = (
    Request | RandomTrading | RequestReplay | Logout | Reconnect
)  # The wire shows whether these were done right.
STEPS = {
    str(kind.__struct_config__.tag): kind
    for kind in CaseStep.__subclasses__()
    if kind is not MessageStep
}


Step = CaseStep  # TEMPORARY
Deed = ClientAction  # TEMPORARY
Wired = MessageStep  # TEMPORARY
Trade = RandomTrading  # TEMPORARY
Replay = RequestReplay  # TEMPORARY
MassCancel = CancelAll  # TEMPORARY
Return = Reconnect  # TEMPORARY
Earlier = EarlierOrder  # TEMPORARY
