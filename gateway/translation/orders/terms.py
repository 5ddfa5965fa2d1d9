"""Reading an order's terms from the letters on the wire."""

from typing import TypeVar

from ....engine.orders import CancelReason, Cross, Rejection, RejectReason, SelfMatchAction, Side

V = TypeVar("V")


class TermsError(Exception):
    """A request that cannot even be put to the engine."""

    def __init__(self, reason: RejectReason, why: str, *flags: bool) -> None:
        self.rejection = Rejection(reason, why, *flags)


class Codes(dict[str, V]):
    """The letters that a field supports. Looking up any other refuses the order."""

    def __init__(
        self, field: str, reason: RejectReason, values: dict[str, V], not_emulated: str = ""
    ) -> None:
        super().__init__(values)
        self.field, self.reason, self.not_emulated = field, reason, not_emulated

    def __missing__(self, letter: str) -> V:
        supported = ", ".join(self)
        raise TermsError(
            self.reason,
            f"{self.field} {letter!a} is not supported (only {supported})",
            letter not in self.not_emulated,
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
_LEVELS = {0: "YDOWR", 1: "ydowr", 2: "ZEPXS", None: "01245"}  # Firm, organization, affiliate, any
SELF_MATCH_STRATEGIES = {
    letter: (level, action)
    for level, letters in _LEVELS.items()
    for letter, action in zip(letters, _ACTIONS, strict=True)
}
