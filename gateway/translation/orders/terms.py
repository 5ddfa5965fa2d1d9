"""Reading an order's terms from the letters on the wire."""

from typing import TypeVar

from ....engine.orders import CancelReason, Cross, Rejection, RejectReason, SelfMatchAction, Side

V = TypeVar("V")


class TermsError(Exception):
    """A request that cannot even be put to the engine."""

    def __init__(self, reason: RejectReason, why: str, is_malformed: bool = False) -> None:
        self.rejection = Rejection(reason, why, is_malformed)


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
    "unfilled_in_cross": "I",  # Our choice: 5.0 has no code for it.
}

# Capitals keep a firm from trading with itself, and small letters an organization.
_ACTIONS: dict[str, SelfMatchAction] = {
    "Y": "reduce_quietly", "D": "reduce", "O": "cancel_oldest", "W": "cancel_newest", "R": "follow",
}  # fmt: skip
SELF_MATCH_STRATEGIES = _ACTIONS | {letter.lower(): action for letter, action in _ACTIONS.items()}
