"""A case's steps, from what was written."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from ....engine.commands import Command, MarketCommand
from ....engine.errors import InvalidError
from ....gateway.config.commands import command_named, read_command
from ....gateway.config.tables import as_text, keys, read, show
from .draw import Draw
from .steps import STEPS, CaseStep, Connect, Enter, Expect, Replace, Send
from .templates import kind_named, read_template

STEPS_MAX = 10_000
TEXT_CHARACTERS_MAX = 1 << 17  # A whole packet, in hex
REPEATED_CHARACTERS_MAX = 1_000_000


def table_of(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InvalidError(f"{where}: expected a table of keys and values, not {show(value)}")
    return value or {}


class StepReader:
    def __init__(self, draw: Draw, orders: str | None, has_feed: bool) -> None:
        self._draw, self._orders, self._has_feed = draw, orders, has_feed
        self._read_so_far = Counter[bool]()  # The case's own steps, and those under `meanwhile`
        self._repeated = 0  # Characters that `each` has made

    def read_all(
        self, written: Sequence[Any], where: str, is_inner: bool = False
    ) -> list[CaseStep | Command]:
        steps: list[CaseStep | Command] = []
        for n, each in enumerate(written, 1):
            for table, place in _unrolled(each, f"{where}: steps[{n}]"):
                self._read_so_far[is_inner] += 1
                if self._read_so_far[is_inner] > STEPS_MAX:
                    raise InvalidError(f"{where}: a case has at most {STEPS_MAX:,} steps")
                self._repeated += 0 if table is each else len(str(table))
                if self._repeated > REPEATED_CHARACTERS_MAX:
                    limit = f"{REPEATED_CHARACTERS_MAX:,} characters"
                    raise InvalidError(f"{where}: `each` makes the case longer than {limit}")
                steps.append(self._read(table, place))
        return steps

    def _read(self, written: Any, where: str) -> CaseStep | Command:
        """A step that needs a symbol and gives none is about ABC."""
        table = dict(table_of(written, where))
        if "command" in table:
            kind = command_named(table["command"], f"{where}: ")
            return read_command(self._filled(kind, table, where), f"{where}: ")
        if "send" in table or "expect" in table:
            return self._read_wired(table, where)
        if "ask" in table:
            table |= {"do": "ask", "question": table.pop("ask")}
        if not isinstance(name := table.pop("do", None), str) or name not in STEPS:
            raise InvalidError(
                f"{where}: expected `ask`, `command`, or `do` with one of {', '.join(STEPS)}; "
                "or `send`, `expect` or `each`"
            )
        meanwhile = table.get("meanwhile")
        step = read(STEPS[name], self._filled(STEPS[name], table, where), where)
        if isinstance(step, Connect) and meanwhile:
            commands = self.read_all(meanwhile, f"{where}: meanwhile", is_inner=True)
            if not all(isinstance(each, MarketCommand) for each in commands):
                raise InvalidError(f"{where}: `meanwhile` takes orders and other market commands")
            return Connect(tuple(commands))
        if isinstance(step, Enter | Replace) and step.reply is not None and self._orders:
            answer = "Rejected" if step.rejected else "Accepted" if name == "enter" else "Replaced"
            fields = table_of(step.reply, f"{where}: reply")
            return replace(step, reply=read_template(self._orders, answer, fields, where))
        return step

    def _filled(self, kind: type[CaseStep | Command], table: dict[str, Any], where: str) -> Any:
        return self._draw.fill(
            {"symbol": "ABC"} | table if "symbol" in keys(kind) else table, where
        )

    def _read_wired(self, table: dict[str, Any], where: str) -> CaseStep:
        """The keys that are not the step's own are fields of its message."""
        kind: type[Send | Expect] = Send if "send" in table else Expect
        name = table.pop("send" if kind is Send else "expect")
        names_symbol, table = "symbol" in table, self._filled(kind, table, where)
        own = {key: table.pop(key) for key in keys(kind) if key in table and key != "template"}
        is_for_orders = self._orders and (not self._has_feed or kind_named(self._orders, name))
        on = own.setdefault("on", "orders" if is_for_orders else "feed")
        protocol = self._orders if on == "orders" and self._orders else "itch50"
        if names_symbol and on == "orders":  # On OUCH it is a field like any other.
            table["symbol"] = own["symbol"]
        if (unless := own.get("unless")) is not None:
            read_template(protocol, unless, {}, where)
        if name == "Unknown" and kind is Expect:
            raise InvalidError(f"{where}: only a case sends an unknown type, so none is expected")
        is_any = kind is Expect and name == "anything" and not table
        template = () if is_any else read_template(protocol, name, table, where)
        return read(kind, own | {"template": template}, where)


def _unrolled(written: Any, where: str) -> Iterator[tuple[Any, str]]:
    """`{each}` stands for each value in turn, and `{n}` for its place in the list."""
    table = table_of(written, where)
    if "each" not in table:
        yield table, where
        return
    values, steps = table["each"], table.get("steps")
    if isinstance(values, int) and not isinstance(values, bool):
        values = range(1, min(values, STEPS_MAX + 1) + 1)
    values = values.split() if isinstance(values, str) else values
    is_whole = set(table) == {"each", "steps"} and isinstance(steps, list) and steps
    if not (is_whole and isinstance(values, list | range) and values):
        raise InvalidError(f"{where}: `each` takes a list, words or a count, and has only `steps`")
    for n, value in enumerate(values, 1):
        try:
            text = as_text(value)
        except ValueError as error:
            raise InvalidError(f"{where}: each[{n}]: {error}") from None
        for index, step in enumerate(table["steps"], 1):
            place = f"{where}: for {show(value)}: steps[{index}]"
            yield _substituted(step, text, n, place), place


def _substituted(value: Any, text: str, n: int, where: str) -> Any:
    if isinstance(value, Mapping):
        return {key: _substituted(each, text, n, where) for key, each in value.items()}
    if not isinstance(value, str):
        return value
    if value.count("{each}") * len(text) > TEXT_CHARACTERS_MAX:
        raise InvalidError(f"{where}: a value grows past {TEXT_CHARACTERS_MAX:,} characters")
    return value.replace("{n}", str(n)).replace("{each}", text)
