"""Turning the tables under a case's `steps` into steps and commands."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from ....engine.commands import Command, MarketCommand
from ....engine.errors import InvalidError
from ....gateway.config.commands import command_named, read_command
from ....gateway.config.tables import as_text, keys, read, show
from ....protocol.protocols import ITCH50, port_named
from .draw import DrawnValues
from .steps import STEPS, CaseStep, Connect, Enter, Expect, Replace, Send
from .templates import message_class_named, read_template

STEPS_MAX = 10_000
TEXT_CHARACTERS_MAX = 1 << 17  # A whole packet, in hex
REPEATED_CHARACTERS_MAX = 1_000_000


def table_of(value: Any, where: str) -> Mapping[str, Any]:
    """Return `value` if it is a table, or an empty table for None. Otherwise raise."""
    if not isinstance(value, Mapping | None):
        raise InvalidError(f"{where}: expected a table of keys and values, not {show(value)}")
    return value or {}


class StepReader:
    """Reads one trial's steps, and keeps `each` from making them too many or too long.

    Any mistake raises `InvalidError`, whose message begins with `where`.
    """

    def __init__(self, values: DrawnValues, order_port: str | None, has_feed: bool) -> None:
        self._values = values
        self._order_protocol = port_named(order_port).protocol if order_port else None
        self._has_feed = has_feed
        self._steps_read = Counter[str]()  # By the key that they are under. Each has its own limit.
        self._repeated_characters = 0  # In the steps that `each` has made

    def read_all(
        self, written_steps: Sequence[Any], where: str, under_key: str = "steps"
    ) -> list[CaseStep | Command]:
        """Return the steps that a list of tables stands for, with each `each` written out."""
        steps = []
        for number, written in enumerate(written_steps, 1):
            step_where = f"{where}: steps[{number}]"
            table = table_of(written, step_where)
            is_repeated = "each" in table
            copies = _expand_each(table, step_where) if is_repeated else [(table, step_where)]
            for step_table, copy_where in copies:
                self._count_step(under_key, where)
                if is_repeated:
                    self._count_repeated_text(step_table, where)
                steps.append(self._read_step(step_table, copy_where))
        return steps

    def _count_step(self, under_key: str, where: str) -> None:
        """Count one more step under `steps` or `meanwhile`, and raise if that is too many."""
        self._steps_read[under_key] += 1
        if self._steps_read[under_key] > STEPS_MAX:
            raise InvalidError(f"{where}: a case has at most {STEPS_MAX:,} steps")

    def _count_repeated_text(self, step_table: Any, where: str) -> None:
        """Count the text of a step that `each` has made, and raise if the total is too long."""
        self._repeated_characters += len(str(step_table))
        if self._repeated_characters > REPEATED_CHARACTERS_MAX:
            limit = f"{REPEATED_CHARACTERS_MAX:,} characters"
            raise InvalidError(f"{where}: `each` makes the case longer than {limit}")

    def _read_step(self, written: Any, where: str) -> CaseStep | Command:
        """Return the step for one table, which has `command`, `send`, `expect`, `ask` or `do`."""
        table = dict(table_of(written, where))
        if "command" in table:
            command_class = command_named(table["command"], f"{where}: ")
            return read_command(self._with_values(command_class, table, where), f"{where}: ")
        if "send" in table:
            message_name = table.pop("send")
            return self._read_message_step(Send, message_name, table, where)
        if "expect" in table:
            message_name = table.pop("expect")
            return self._read_message_step(Expect, message_name, table, where)
        if "ask" in table:
            table["do"] = "ask"
            table["question"] = table.pop("ask")
        name = table.pop("do", None)
        if not isinstance(name, str) or name not in STEPS:
            raise InvalidError(
                f"{where}: expected `ask`, `command`, or `do` with one of {', '.join(STEPS)}; "
                "or `send`, `expect` or `each`"
            )
        step = read(STEPS[name], self._with_values(STEPS[name], table, where), where)
        if isinstance(step, Connect) and table.get("meanwhile"):
            return self._read_meanwhile(table["meanwhile"], where)
        if isinstance(step, Enter | Replace):
            return self._with_reply_template(step, where)
        return step

    def _with_values(
        self, kind: type[CaseStep | Command], table: dict[str, Any], where: str
    ) -> Any:
        """Return the table with the drawn values in it. A missing symbol defaults to ABC."""
        if "symbol" in keys(kind):
            table = {"symbol": "ABC"} | table
        return self._values.substitute(table, where)

    def _read_meanwhile(self, written_commands: Sequence[Any], where: str) -> Connect:
        """Return a `connect` step with the commands that run just after its snapshot is taken."""
        commands = self.read_all(written_commands, f"{where}: meanwhile", under_key="meanwhile")
        if not all(isinstance(command, MarketCommand) for command in commands):
            raise InvalidError(f"{where}: `meanwhile` takes orders and other market commands")
        return Connect(tuple(commands))

    def _with_reply_template(self, step: Enter | Replace, where: str) -> Enter | Replace:
        """Return the step with its `reply` table, if it has one, read as a message template."""
        if step.reply is None or self._order_protocol is None:
            return step
        if step.rejected:
            message_name = "Rejected"
        elif isinstance(step, Enter):
            message_name = "Accepted"
        else:
            message_name = "Replaced"
        fields = table_of(step.reply, f"{where}: reply")
        return replace(step, reply=read_template(self._order_protocol, message_name, fields, where))

    def _read_message_step(
        self, kind: type[Send | Expect], message_name: Any, table: dict[str, Any], where: str
    ) -> CaseStep:
        """Return a `send` or an `expect`. Any keys but its own are its message's fields."""
        names_a_symbol = "symbol" in table
        fields = self._with_values(kind, table, where)
        step_keys = {}
        for key in keys(kind):
            if key in fields and key != "template":
                step_keys[key] = fields.pop(key)
        stream = step_keys.setdefault("on", self._default_stream(message_name))
        # A trial with no order port is refused later for a step that is `on = "orders"`.
        protocol = ITCH50
        if stream == "orders" and self._order_protocol:
            protocol = self._order_protocol
        if stream == "orders" and names_a_symbol:  # On OUCH it is a field like any other.
            fields["symbol"] = step_keys["symbol"]

        if step_keys.get("unless") is not None:
            read_template(protocol, step_keys["unless"], {}, where)  # Only to check the name
        if kind is Expect and message_name == "Unknown":
            raise InvalidError(f"{where}: only a case sends an unknown type, so none is expected")
        if kind is Expect and message_name == "anything" and not fields:
            step_keys["template"] = ()  # Any message will do.
        else:
            step_keys["template"] = read_template(protocol, message_name, fields, where)
        return read(kind, step_keys, where)

    def _default_stream(self, message_name: Any) -> str:
        """Return "orders" or "feed". If the trial has both, the message's name decides."""
        if self._order_protocol is None:
            return "feed"
        if self._has_feed and not message_class_named(self._order_protocol, message_name):
            return "feed"
        return "orders"


def _expand_each(table: Mapping[str, Any], where: str) -> Iterator[tuple[Any, str]]:
    """Yield a copy of an `each` table's steps for each of its values, with where each copy is."""
    values = _each_values(table["each"])
    steps = table.get("steps")
    has_only_steps = set(table) == {"each", "steps"} and isinstance(steps, list) and len(steps) > 0
    if not has_only_steps or not values:
        raise InvalidError(f"{where}: `each` takes a list, words or a count, and has only `steps`")
    for value_number, value in enumerate(values, 1):
        try:
            text = as_text(value)
        except ValueError as error:
            raise InvalidError(f"{where}: each[{value_number}]: {error}") from None
        for step_number, step in enumerate(table["steps"], 1):
            copy_where = f"{where}: for {show(value)}: steps[{step_number}]"
            yield _fill_placeholders(step, text, value_number, copy_where), copy_where


def _each_values(written: Any) -> Sequence[Any]:
    """Return the values of an `each`: a list, words or a count. Anything else gives none."""
    if isinstance(written, list):
        return written
    if isinstance(written, str):
        return written.split()
    if isinstance(written, int) and not isinstance(written, bool):
        count = min(written, STEPS_MAX + 1)  # One too many is enough to be refused.
        return range(1, count + 1)
    return []


def _fill_placeholders(written: Any, each_value: str, value_number: int, where: str) -> Any:
    """Return a copy with `{each}` replaced by the value, and `{n}` by its place in the list."""
    if isinstance(written, Mapping):
        return {
            key: _fill_placeholders(item, each_value, value_number, where)
            for key, item in written.items()
        }
    if not isinstance(written, str):
        return written
    if written.count("{each}") * len(each_value) > TEXT_CHARACTERS_MAX:
        raise InvalidError(f"{where}: a value grows past {TEXT_CHARACTERS_MAX:,} characters")
    return written.replace("{n}", str(value_number)).replace("{each}", each_value)
