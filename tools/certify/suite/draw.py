"""A case's symbols, prices and sizes, drawn from the seed so that no answer can be canned."""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from random import Random
from string import ascii_uppercase
from typing import Any

from ....engine.errors import InvalidError
from ....engine.listing import Listing
from ....gateway.config.tables import show

USERNAME = "BROKER"
SYMBOLS = ("ABC", "XYZ", "NEWCO")
FORMULA_CHARACTERS_MAX = 1000
OPERATORS: dict[type, Callable[[Any, Any], Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}


def _cast(fixed: Sequence[Listing]) -> dict[str, str]:
    """A new issue plays NEWCO, if there is one."""
    names = [each.symbol for each in sorted(fixed, key=lambda each: bool(each.launch))]
    parts = dict(zip(SYMBOLS, names, strict=False))
    launches = [each.symbol for each in fixed if each.launch and each.symbol in names[2:]]
    return parts | ({"NEWCO": launches[0]} if launches else {})


class Draw:
    def __init__(
        self, seed: str, uses: str, fixed: Sequence[Listing] = (), username: str = USERNAME
    ) -> None:
        """`fixed` symbols take the places of drawn ones."""
        self._uses, self._username = uses, username
        chance = Random(seed).random

        def between(low: int, high: int) -> int:
            return low + int(chance() * (high - low + 1))

        self.numbers = {
            "close": Decimal(between(2000, 9000)) / 100,
            "small": Decimal(between(1, 4) * 100),
            "medium": Decimal(between(5, 9) * 100),
            "large": Decimal(between(15, 40) * 100),
        }
        self.symbols = {
            name: "ZYX"[n] + "".join(ascii_uppercase[between(0, 25)] for _ in range(3))
            for n, name in enumerate(SYMBOLS)
        }
        for stand_in, symbol in _cast(fixed).items():
            drawn, self.symbols[stand_in] = self.symbols[stand_in], symbol
            self.symbols.setdefault(symbol, drawn)  # If a case lists that name for another part
        self.seed = between(0, 2**32)  # The market's own, so that each case has another day

    def fill(self, value: Any, where: str, key: str = "") -> Any:
        """A copy with each formula worked out and each stand-in symbol replaced."""
        if isinstance(value, Mapping):
            return {name: self.fill(each, where, name) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.fill(each, where, key) for each in value]
        if not isinstance(value, str):
            return value
        if key == "symbol":
            return self.symbols.get(value, value)
        if key in ("account", "launch_agent") and value.upper() == USERNAME:
            return self._username
        if key == "port" and value in ("orders", "orders_backup"):
            return value.replace("orders", self._uses)
        if not value.startswith("="):
            return value
        if len(value) > FORMULA_CHARACTERS_MAX:
            limit = f"a formula has at most {FORMULA_CHARACTERS_MAX:,} characters"
            raise InvalidError(f"{where}: {key} = {show(value)}: {limit}")
        try:
            formula = ast.parse(value[1:].strip(), mode="eval").body
            return f"{self._work_out(formula).quantize(Decimal('0.01')).normalize():f}"
        except (SyntaxError, LookupError, ValueError, ArithmeticError, RecursionError, MemoryError):
            allowed = f"numbers, +, -, * and {', '.join(self.numbers)}"
            raise InvalidError(f"{where}: {key} = {show(value)}: a formula has {allowed}") from None

    def _work_out(self, node: ast.expr) -> Decimal:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Decimal(str(number))
            case ast.Name(id=name):
                return self.numbers[name]
            case ast.BinOp(left=left, op=sign, right=right):
                return OPERATORS[type(sign)](self._work_out(left), self._work_out(right))
        raise ValueError
