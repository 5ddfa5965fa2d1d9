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

USERNAME = "BROKER"  # Stands in a case for the client's own
STAND_IN_SYMBOLS = ("ABC", "XYZ", "NEWCO")
FORMULA_CHARACTERS_MAX = 1000
OPERATORS: dict[type, Callable[[Any, Any], Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}


def _assign_stand_ins(listings: Sequence[Listing]) -> dict[str, str]:
    """Return which of the client's fixed symbols takes the place of each stand-in.

    Stocks that already trade go first. A new issue, if one is left after XYZ, becomes NEWCO.
    """
    trading = [listing.symbol for listing in listings if not listing.launch]
    new_issues = [listing.symbol for listing in listings if listing.launch]
    symbols = trading + new_issues
    assigned = dict(zip(STAND_IN_SYMBOLS, symbols, strict=False))
    spare_new_issues = [symbol for symbol in symbols[2:] if symbol in new_issues]
    if spare_new_issues:
        assigned["NEWCO"] = spare_new_issues[0]
    return assigned


class DrawnValues:
    """The values for one trial, which replace the stand-ins and formulas that its case writes."""

    def __init__(
        self, seed: str, port: str, fixed_listings: Sequence[Listing] = (), username: str = USERNAME
    ) -> None:
        """The symbols of `fixed_listings` are used in place of drawn ones, as far as they go."""
        self._port = port
        self._username = username
        random = Random(seed).random

        def between(low: int, high: int) -> int:
            return low + int(random() * (high - low + 1))

        self.numbers = {  # By the names that formulas use
            "close": Decimal(between(2000, 9000)) / 100,
            "small": Decimal(between(1, 4) * 100),
            "medium": Decimal(between(5, 9) * 100),
            "large": Decimal(between(15, 40) * 100),
        }
        self.symbols: dict[str, str] = {}  # By the names that the case uses
        for stand_in, initial in zip(STAND_IN_SYMBOLS, "ZYX", strict=True):
            letters = [ascii_uppercase[between(0, 25)] for _ in range(3)]
            self.symbols[stand_in] = initial + "".join(letters)
        for stand_in, fixed_symbol in _assign_stand_ins(fixed_listings).items():
            drawn_symbol = self.symbols[stand_in]
            self.symbols[stand_in] = fixed_symbol
            # A case may list another stock under that very name, which then takes the drawn one.
            self.symbols.setdefault(fixed_symbol, drawn_symbol)
        self.market_seed = between(0, 2**32)  # So that each case has a different day

    def substitute(self, value: Any, where: str, key: str = "") -> Any:
        """Return a deep copy of `value`, with each stand-in replaced and each formula worked out.

        `key` is the one that `value` was found under.
        """
        if isinstance(value, Mapping):
            return {name: self.substitute(item, where, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.substitute(item, where, key) for item in value]
        if not isinstance(value, str):
            return value
        if key == "symbol":
            return self.symbols.get(value, value)
        if key in ("account", "launch_agent") and value.upper() == USERNAME:
            return self._username
        if key == "port" and value in ("orders", "orders_backup"):
            return value.replace("orders", self._port)
        if value.startswith("="):
            return self._formula_result(value, where, key)
        return value

    def _formula_result(self, formula: str, where: str, key: str) -> str:
        """Return the value of a formula such as "=close + 0.05", as text, to two decimals."""
        if len(formula) > FORMULA_CHARACTERS_MAX:
            limit = f"a formula has at most {FORMULA_CHARACTERS_MAX:,} characters"
            raise InvalidError(f"{where}: {key} = {show(formula)}: {limit}")
        try:
            expression = ast.parse(formula[1:].strip(), mode="eval").body
            return f"{self._evaluate(expression).quantize(Decimal('0.01')).normalize():f}"
        except (SyntaxError, LookupError, ValueError, ArithmeticError, RecursionError, MemoryError):
            allowed = f"a formula has numbers, +, -, * and {', '.join(self.numbers)}"
            raise InvalidError(f"{where}: {key} = {show(formula)}: {allowed}") from None

    def _evaluate(self, node: ast.expr) -> Decimal:
        """Return an expression's value. Raise `ValueError` or `KeyError` at what is not allowed."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return Decimal(str(number))
            case ast.Name(id=name):
                return self.numbers[name]
            case ast.BinOp(left=left, op=sign, right=right):
                return OPERATORS[type(sign)](self._evaluate(left), self._evaluate(right))
        raise ValueError
