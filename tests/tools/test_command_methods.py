"""Each command as a method of the Trio exchange and of the blocking one."""

import datetime
import inspect
import pydoc
from decimal import Decimal

import pytest

from haltcross import BlockingExchange, EmbeddedExchange, open_exchange
from haltcross.engine.errors import InvalidError
from haltcross.gateway.config.commands import COMMANDS
from haltcross.gateway.config.tables import keys
from haltcross.gateway.operator.control.reference import summary
from haltcross.tools.command_methods_generator import module_source
from support.needs import CHECKOUT

both_exchanges = pytest.mark.parametrize("exchange_class", [BlockingExchange, EmbeddedExchange])

BAD_CALLS = [
    (lambda exchange: exchange.halt(), "symbol is missing"),
    (lambda exchange: exchange.advance(bye=3), "unknown key 'bye'; the nearest known one is 'by'"),
    (lambda exchange: exchange.hold("ABC", "XYZ"), "too many arguments"),
    (lambda exchange: exchange.order("ABC", "buy", [100], 99), "expected a single value"),
]


def test_the_generated_declarations_are_current():
    written = (CHECKOUT / "tools/command_methods.py").read_text()
    assert written == module_source(), "run `make reference`"


@both_exchanges
def test_each_method_has_its_commands_arguments_defaults_and_help(exchange_class):
    for name, command in COMMANDS.items():
        method = vars(exchange_class)[name]
        _, *parameters = inspect.signature(method).parameters.values()
        assert [(parameter.name, parameter.default) for parameter in parameters] == [
            (key.name, inspect.Parameter.empty if key.required else key.default)
            for key in keys(command).values()
        ]
        assert " ".join(method.__doc__.split()).startswith(summary(command))
        assert inspect.iscoroutinefunction(method) == (exchange_class is EmbeddedExchange)


def test_no_command_takes_the_name_of_another_member():
    assert COMMANDS.keys().isdisjoint({"address", "client", "endpoints", "run", "status"})


@both_exchanges
def test_help_shows_a_commands_signature_and_text(exchange_class):
    page = pydoc.render_doc(exchange_class, renderer=pydoc.plaintext)
    assert "hold(self, symbol: str)" in page
    assert "Keep a halted symbol from reopening" in page


def test_positional_arguments_skip_those_given_by_name(haltcross):
    assert haltcross.order("buy", 100, "99", symbol="ABC")["open"] == 100
    assert haltcross.run("order", "ABC", 200, "99", side="buy")["open"] == 200


@pytest.mark.parametrize("by", [90, 90.0, "90", Decimal(90), datetime.timedelta(seconds=90)])
def test_seconds_may_be_of_any_type_that_a_release_took(haltcross, by):
    assert haltcross.advance(None, by)["time"] == "10:01:30"


def test_none_stands_for_an_arguments_default(haltcross):
    haltcross.order("ABC", "buy", "100", 99.5, display=None, firm=None)
    assert haltcross.status("ABC")["bid"] == "99.50"


@pytest.mark.parametrize(("call", "message"), BAD_CALLS)
def test_a_bad_blocking_call_raises_a_command_error(haltcross, call, message):
    with pytest.raises(InvalidError, match=message):
        call(haltcross)


async def test_a_bad_trio_call_raises_a_command_error():
    async with open_exchange() as exchange:
        for call, message in BAD_CALLS:
            with pytest.raises(InvalidError, match=message):
                await call(exchange)
        with pytest.raises(AttributeError, match="the nearest known one is 'halt'"):
            exchange.hlat("ABC")
