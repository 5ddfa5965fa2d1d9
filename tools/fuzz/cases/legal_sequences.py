"""Sequences of legal messages and commands, which put the other side in a state worth testing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ....protocol import ouch42
from ....protocol.message import Message, letter
from ....protocol.ouch50 import MARKET_PRICE, Option, Tag
from ....protocol.protocols import OUCH42, OUCH50
from .ports import TestedSide, is_order_entry, is_snapshot
from .script_builder import LOT, ORDER_SHARES, PRICE, ScriptBuilder
from .transport import END_OF_SNAPSHOT

# The name of a command for the case's symbol, or the seconds by which to advance the clock
OperatorAction = str | int


class MarketSetup(NamedTuple):
    """How an exchange of our own is brought into one state, and out of it through its cross."""

    start_time: str
    before_case: Sequence[OperatorAction] = ()
    after_case: Sequence[OperatorAction] = ()


GATEWAY_STATES = {
    "trading": MarketSetup("10:00:00"),
    "halted": MarketSetup("10:00:00", ["halt"], ["quote", 301]),
    "quoting": MarketSetup("10:00:00", ["halt", "quote"], [301]),
    "paused": MarketSetup("10:00:00", ["pause"], [301]),
    "opening": MarketSetup("09:27:55", [], [130]),
    "closing": MarketSetup("15:54:55", [], [310]),
    "halted at the close": MarketSetup("15:57:00", ["halt", "quote"], [190]),
    "closed": MarketSetup("19:59:59", [1], []),
}
CLIENT_STATES = (
    "trading", "halted", "quoting", "paused", "crossed", "reopening", "after hours", "snapshot",
    "cancel pending", "replaced", "dead on arrival",
)  # fmt: skip
# By ITCH's trading state: our name for the state, and the reason that the feed gives
TRADING_STATES = {
    "T": ("trading", ""), "H": ("halted", "T1"), "Q": ("quoting", "T1"), "P": ("paused", "LUDP"),
}  # fmt: skip

# What busy trading chooses from. A value that is listed several times is chosen more often.
OPERATOR_ACTIONS: list[OperatorAction] = [
    "halt", "quote", "pause", "reg_sho", "operational_halt", "operational_resume", 1, 16, 60,
]  # fmt: skip
COMMON_REQUEST_TYPES = "OOOOOUUXM" * 3
CODES_BY_FIELD = {
    "side": "BBBSST", "display": "YYYAN", "cross_type": "NNNNNHOC", "capacity": "APRO",
    "intermarket_sweep": "NY",
}  # fmt: skip
OPTION_VALUES: dict[Tag, Any] = {
    Tag.PRICE_TYPE: "LMRP", Tag.POST_ONLY: "PN", Tag.HANDLE_INST: " I", Tag.AIQ_STRATEGY: "YDOWR",
    Tag.USER_REF_IDX: [0], Tag.FIRM: ["FUZZ"], Tag.PEG_OFFSET: [-100, 100], Tag.GROUP_ID: [1, 2],
    Tag.MIN_QTY: [100, 300], Tag.MAX_FLOOR: [100, 200], Tag.EXPIRE_TIME: [1, 20],
}  # fmt: skip


def reachable_states(role: TestedSide) -> set[str]:
    """Return the names of all the states that the cases for this role can reach."""
    return set(GATEWAY_STATES if role == "gateway" else CLIENT_STATES)


def legal_sequences(role: TestedSide, port: str) -> dict[str, Callable[[ScriptBuilder], None]]:
    """Return the port's legal sequences by name. Case numbers depend on their order."""
    if role == "gateway":
        return {"busy trading": _add_busy_trading}
    if is_snapshot(port):
        return {}
    if is_order_entry(port):
        return {"rare ordering": _add_rare_reply_orderings, "high numbers": _add_high_numbers}
    return {
        "crossed book": _add_reopening,
        "rare ordering": _add_rare_feed_orderings,
        "high numbers": _add_high_numbers,
    }


def add_opening(builder: ScriptBuilder, may_halt: bool) -> Callable[[], None]:
    """Add the acts that begin every case. Return a function that adds the acts that end it.

    On a feed, the stock begins in a random trading state if `may_halt`, and otherwise is trading.
    """
    if builder.role == "gateway":
        state = builder.pick(GATEWAY_STATES)
        setup = GATEWAY_STATES[state]
        builder.states.add(state)
        builder.add_command("start", at=setup.start_time)
        _add_operator_actions(builder, setup.before_case)
        return partial(_add_operator_actions, builder, setup.after_case)
    if builder.is_order_entry:
        return lambda: None
    trading_state = builder.pick("TTHQP") if may_halt else "T"
    state, reason = TRADING_STATES[trading_state]
    builder.states.add(state)
    builder.add_message("R")  # Stock Directory
    builder.add_message("H", trading_state=trading_state, reason=reason)
    return partial(_end_open_snapshot, builder)


def _add_operator_actions(builder: ScriptBuilder, actions: Sequence[OperatorAction]) -> None:
    for action in actions:
        if isinstance(action, int):
            builder.add_command("advance", by=action)
        elif action == "pause":
            builder.add_command(action, symbol=builder.symbol, direction="up")
        else:
            builder.add_command(action, symbol=builder.symbol)


def _end_open_snapshot(builder: ScriptBuilder) -> None:
    """Add End of Snapshot, if the script is a snapshot that no mutation has ended."""
    if builder.is_snapshot and not builder.is_snapshot_ended:
        builder.states.add("snapshot")
        builder.add_act("message", END_OF_SNAPSHOT)


# For a client


def _add_high_numbers(builder: ScriptBuilder) -> None:
    """Add an order and its execution, with ids that would be negative if read as signed."""
    builder.order_id |= 2**31
    if not builder.is_order_entry:  # An ITCH order reference has eight bytes.
        builder.order_id |= 2**63
    builder.match_number |= 2**63
    builder.add_message("A")
    builder.add_message("E")


def _add_reopening(builder: ScriptBuilder) -> None:
    """Add a halt cross on the feed: a crossed book, extensions, and fills after the resumption."""
    builder.states |= {"quoting", "crossed", "reopening"}
    builder.add_message("H", trading_state="Q", reason="T3")
    builder.add_message("A", side="B", price=PRICE + 500)
    buy_id = builder.order_id
    builder.add_message("F", side="S", price=PRICE - 500)
    sell_id = builder.order_id
    builder.add_message("I", imbalance_direction="O", far_price=0, near_price=0, reference_price=0)
    for extension in range(3):
        builder.add_message("J", extension=extension)  # Auction Collar
    builder.add_message("Q")  # Cross Trade
    builder.add_message("H", trading_state="T")
    for order_id in (sell_id, buy_id):
        builder.add_message("C", order_reference=order_id, shares=ORDER_SHARES, printable="N")


def _add_rare_feed_orderings(builder: ScriptBuilder) -> None:
    """Add ITCH messages in an order that is legal but seldom seen."""
    builder.states |= {"halted", "after hours"}
    builder.add_message("Q", shares=0, price=0, cross_type="O")  # An empty opening cross
    for trading_state in "TPHHQHQT":
        builder.add_message("H", trading_state=trading_state)
    # An order is replaced three times, partly canceled and filled, and the trade is broken.
    builder.add_message("A")
    for _ in range(3):
        builder.add_message("U", shares=ORDER_SHARES)
    builder.add_message("X")
    builder.add_message("E", shares=ORDER_SHARES - LOT)
    builder.add_message("B")
    builder.add_message("R")  # A second Stock Directory
    builder.add_message("K", release_time=0, release_qualifier="C", ipo_price=0)  # A canceled IPO


def _add_rare_reply_orderings(builder: ScriptBuilder) -> None:
    """Add OUCH replies in an order that is legal but seldom seen."""
    builder.states |= {"cancel pending", "replaced", "dead on arrival"}
    builder.add_message("A", order_state="D")  # Accepted, but already dead
    builder.add_message("A", price=MARKET_PRICE, cross_type="C")
    # Cancel Pending, Cancel Reject, Executed, Canceled, Executed, Broken Trade, Priority Update
    for code in "PIECEBT":
        builder.add_message(code)
    builder.add_message("U", quantity=3 * LOT)
    builder.add_message("M", quantity=2 * LOT)
    builder.add_message("E")
    builder.add_message("U", quantity=0, order_state="D")
    builder.add_message("S", event_code="E")  # The end of the day


# For a gateway


def _add_busy_trading(builder: ScriptBuilder) -> None:
    """Add well-formed requests of every type, whose orders meet amid an operator's commands."""
    for _ in range(10 + builder.random_below(40)):
        if builder.random_below(8) == 0:
            _add_operator_actions(builder, [builder.pick(OPERATOR_ACTIONS)])
        else:
            _add_random_request(builder)


def _add_random_request(builder: ScriptBuilder) -> None:
    """Add one well-formed request, of a random type and with random terms."""
    code = builder.pick(COMMON_REQUEST_TYPES + "".join(builder.classes))
    kind = builder.classes[code]
    terms: dict[str, Any] = {name: builder.pick(codes) for name, codes in CODES_BY_FIELD.items()}
    terms["quantity"] = builder.pick([1, 50, 100, 300, 1000])
    near_price = PRICE + 100 * (builder.random_below(7) - 3)
    terms["price"] = builder.pick([near_price] * 6 + [PRICE * 2, PRICE // 2, MARKET_PRICE])
    terms |= RANDOM_TERMS[builder.protocol.name](builder, kind)
    changes = {name: value for name, value in terms.items() if name in kind.__struct_fields__}

    latest_id = builder.order_id
    if builder.refers_to_an_order(kind) and code != "U":  # Aim it at any of the last five orders.
        builder.order_id = max(1, latest_id - builder.random_below(5))
    builder.add_message(code, **changes)
    builder.order_id = max(builder.order_id, latest_id)


def _random_ouch42_terms(builder: ScriptBuilder, kind: type[Message]) -> dict[str, Any]:
    """Return random values for the fields that are OUCH 4.2's own."""
    return {
        "time_in_force": builder.pick([0, 5, ouch42.MARKET_HOURS, ouch42.SYSTEM_HOURS]),
        "display": builder.pick("YYYYANPLIM"),
        "minimum_quantity": builder.pick([0, 0, 0, LOT]),
    }


def _random_ouch50_terms(builder: ScriptBuilder, kind: type[Message]) -> dict[str, Any]:
    """Return a random time in force, and up to three options for an order or a replace."""
    option_count = builder.random_below(4)
    if letter(kind) not in "OU":
        option_count = 0
    distinct_tags = dict.fromkeys(builder.pick(OPTION_VALUES) for _ in range(option_count))
    appendage = tuple(Option(tag, builder.pick(OPTION_VALUES[tag])) for tag in distinct_tags)
    time_in_force = "6" if Tag.EXPIRE_TIME in distinct_tags else builder.pick("00553E")
    return {"appendage": appendage, "time_in_force": time_in_force}


RANDOM_TERMS = {OUCH50.name: _random_ouch50_terms, OUCH42.name: _random_ouch42_terms}
