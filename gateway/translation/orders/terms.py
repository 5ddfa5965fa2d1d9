"""Reading an order's terms from the letters on the wire."""

from typing import TypeVar

from ....engine.orders import CancelReason, Cross, Rejection, RejectReason, SelfMatchAction, Side

V = TypeVar("V")


class TermsError(Exception):
    """A request whose terms are rejected before the engine sees it."""

    def __init__(self, reason: RejectReason, why: str, is_malformed: bool = False) -> None:
        self.rejection = Rejection(reason, why, is_malformed)


class Codes(dict[str, V]):
    """The meaning of each letter that a field supports. Any other letter raises `TermsError`."""

    def __init__(
        self, field: str, reason: RejectReason, values: dict[str, V], not_emulated: str = ""
    ) -> None:
        super().__init__(values)
        self.field = field
        self.reason = reason
        self.not_emulated = not_emulated  # Lawful letters, whose use is no fault of the client's

    def __missing__(self, letter: str) -> V:
        supported = ", ".join(self)
        raise TermsError(
            self.reason,
            f"{self.field} {letter!a} is not supported (only {supported})",
            is_malformed=letter not in self.not_emulated,
        )


SIDES = Codes[Side]("side", "side", {"B": "buy", "S": "sell", "T": "short", "E": "short_exempt"})
SIDE_LETTERS = {side: letter for letter, side in SIDES.items()}
CROSSES = Codes[Cross | None](
    "cross type",
    "cross",
    {"N": None, "H": "halt", "O": "open", "C": "close", "A": "extended_close"},
    not_emulated="SER",
)
CROSS_LETTERS = {cross: letter for letter, cross in CROSSES.items()}
CANCEL_REASONS: dict[CancelReason, str] = {
    "user": "U",
    "ioc": "I",
    "expired": "T",
    "after_close": "E",
    "supervisor": "S",
    "regulatory": "D",
    "system": "Z",
    "self_match": "Q",
    "halted_at_open": "H",
    "price_protection": "X",
    "collar": "K",
    "locks_away": "F",
    "locks_book": "G",
    "unfilled_in_cross": "I",  # Our choice: 5.0 has no code for it.
}

_ACTIONS: tuple[SelfMatchAction, ...] = (
    "reduce_quietly", "reduce", "cancel_oldest", "cancel_newest", "follow",
)  # fmt: skip
# For each level (firm, organization, affiliate, any), the AIQ Strategy letter of each action above
_LEVELS = {0: "YDOWR", 1: "ydowr", 2: "ZEPXS", None: "01245"}
SELF_MATCH_STRATEGIES = {
    letter: (level, action)
    for level, letters in _LEVELS.items()
    for letter, action in zip(letters, _ACTIONS, strict=True)
}
