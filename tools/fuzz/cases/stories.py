"""Legal histories, which put the other side in a state worth testing."""

from collections.abc import Callable
from typing import Any

from ....protocol import ouch42
from ....protocol.message import letter
from ....protocol.ouch50 import MARKET_PRICE, Option, Tag
from .acts import Role
from .script_builder import LOT, ORDER_SHARES, PRICE, ScriptBuilder
from .transport import END_OF_SNAPSHOT

# The commands that lead into each state of our own exchange, and out of it through its cross
MARKET_STATES: dict[str, tuple[str, list[Any], list[Any]]] = {
    "trading": ("10:00:00", [], []),
    "halted": ("10:00:00", ["halt"], ["quote", 301]),
    "quoting": ("10:00:00", ["halt", "quote"], [301]),
    "paused": ("10:00:00", ["pause"], [301]),
    "opening": ("09:27:55", [], [130]),
    "closing": ("15:54:55", [], [310]),
    "halted at the close": ("15:57:00", ["halt", "quote"], [190]),
    "closed": ("19:59:59", [1], []),
}
CLIENT_STATES = (
    "trading", "halted", "quoting", "paused", "crossed", "reopening", "after hours", "snapshot",
    "cancel pending", "replaced", "dead on arrival",
)  # fmt: skip
COMMANDS = [
    "halt",
    "quote",
    "pause",
    "reg_sho",
    "operational_halt",
    "operational_resume",
    1,
    16,
    60,
]
LETTERS = {
    "side": "BBBSST", "display": "YYYAN", "cross_type": "NNNNNHOC", "capacity": "APRO",
    "intermarket_sweep": "NY",
}  # fmt: skip
OPTION_VALUES: dict[Tag, Any] = {
    Tag.PRICE_TYPE: "LMRP", Tag.POST_ONLY: "PN", Tag.HANDLE_INST: " I", Tag.AIQ_STRATEGY: "YDOWR",
    Tag.USER_REF_IDX: [0], Tag.FIRM: ["FUZZ"], Tag.PEG_OFFSET: [-100, 100], Tag.GROUP_ID: [1, 2],
    Tag.MIN_QTY: [100, 300], Tag.MAX_FLOOR: [100, 200], Tag.EXPIRE_TIME: [1, 20],
}  # fmt: skip


def _operate(s: ScriptBuilder, moves: list[Any]) -> None:
    for move in moves:
        if isinstance(move, int):
            s.command("advance", by=move)
        else:
            s.command(move, symbol=s.symbol, **({"direction": "up"} if move == "pause" else {}))


def begin(s: ScriptBuilder, may_halt: bool) -> Callable[[], None]:
    """Returns how the story ends."""
    if s.role == "gateway":
        start, into, out = MARKET_STATES[state := s.pick(MARKET_STATES)]
        s.states.add(state)
        s.command("start", at=start)
        _operate(s, into)
        return lambda: _operate(s, out)
    if not s.is_feed:
        return lambda: None
    code = s.pick("TTHQP") if may_halt else "T"
    s.states.add({"T": "trading", "H": "halted", "Q": "quoting", "P": "paused"}[code])
    s.say("R")
    s.say("H", trading_state=code, reason={"T": "", "P": "LUDP"}.get(code, "T1"))
    return lambda: _end_snapshot(s)


def _end_snapshot(s: ScriptBuilder) -> None:
    if s.port == "glimpse" and not s.is_ended:
        s.states.add("snapshot")
        s.add("message", END_OF_SNAPSHOT)


def states_of(role: Role) -> set[str]:
    """All that the cases can reach."""
    return set(MARKET_STATES if role == "gateway" else CLIENT_STATES)


def reopening(s: ScriptBuilder) -> None:
    """A crossed book, extensions, and the fills that trail the resumption."""
    s.states |= {"quoting", "crossed", "reopening"}
    s.say("H", trading_state="Q", reason="T3")
    s.say("A", side="B", price=PRICE + 500)
    s.say("F", side="S", price=PRICE - 500)
    crossing = s.name, s.name - 1
    s.say("I", imbalance_direction="O", far_price=0, near_price=0, reference_price=0)
    for extension in range(3):
        s.say("J", extension=extension)
    s.say("Q")
    s.say("H", trading_state="T")
    for reference in crossing:
        s.say("C", order_reference=reference, shares=ORDER_SHARES, printable="N")


def odd_feed_orderings(s: ScriptBuilder) -> None:
    s.states |= {"halted", "after hours"}
    s.say("Q", shares=0, price=0, cross_type="O")
    for code in "TPHHQHQT":
        s.say("H", trading_state=code)
    s.say("A")
    for _ in range(3):
        s.say("U", shares=ORDER_SHARES)
    s.say("X")
    s.say("E", shares=ORDER_SHARES - LOT)
    s.say("B")
    s.say("R")
    s.say("K", release_time=0, release_qualifier="C", ipo_price=0)


def odd_reply_orderings(s: ScriptBuilder) -> None:
    s.states |= {"cancel pending", "replaced", "dead on arrival"}
    s.say("A", order_state="D")
    s.say("A", price=MARKET_PRICE, cross_type="C")
    for code in "PIECEBT":
        s.say(code)
    s.say("U", quantity=3 * LOT)
    s.say("M", quantity=2 * LOT)
    s.say("E")
    s.say("U", quantity=0, order_state="D")
    s.say("S", event_code="E")


def busy_trading(s: ScriptBuilder) -> None:
    """Well-formed requests of every type, which meet each other among the operator's moves."""
    for _ in range(10 + s.below(40)):
        if s.below(8) == 0:
            _operate(s, [s.pick(COMMANDS)])
            continue
        kind = s.kinds[s.pick("OOOOOUUXM" * 3 + "".join(s.kinds))]
        choices = {name: s.pick(letters) for name, letters in LETTERS.items()} | {
            "quantity": s.pick([1, 50, 100, 300, 1000]),
            "price": s.pick(
                [PRICE + 100 * (s.below(7) - 3)] * 6 + [PRICE * 2, PRICE // 2, MARKET_PRICE]
            ),
        }
        if s.port == "ouch42":
            choices["time_in_force"] = s.pick([0, 5, ouch42.MARKET_HOURS, ouch42.SYSTEM_HOURS])
            choices |= {"display": s.pick("YYYYANPLIM"), "minimum_quantity": s.pick([0, 0, 0, LOT])}
        else:
            tags = {s.pick(OPTION_VALUES): None for _ in range(s.below(4) * (letter(kind) in "OU"))}
            choices["appendage"] = tuple(Option(tag, s.pick(OPTION_VALUES[tag])) for tag in tags)
            choices["time_in_force"] = "6" if Tag.EXPIRE_TIME in tags else s.pick("00553E")
        newest = s.name
        if s.refers_to_an_order(kind) and letter(kind) != "U":
            s.name = max(1, newest - s.below(5))
        s.say(letter(kind), **{k: v for k, v in choices.items() if k in kind.__struct_fields__})
        s.name = max(s.name, newest)
