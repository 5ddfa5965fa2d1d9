"""What scenarios and faults declare about ports, held equal to `protocol/protocols.py`."""

from contextlib import ExitStack
from typing import get_args

import pytest
from msgspec.structs import asdict, replace

from haltcross.gateway.config.faults import FailoverPortName, PortName
from haltcross.gateway.config.scenario import Ports, Scenario
from haltcross.gateway.network.server import LOOPBACK, open_sockets
from haltcross.gateway.sequencing.exchange import Exchange
from haltcross.gateway.startup import open_server
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.protocol.protocols import Transport, order_entry_protocols, ports


def test_a_scenario_has_a_number_for_the_control_port_and_each_described_port_that_listens():
    listening = {port.name for port in ports() if port.transport is not Transport.MOLD_LINES}
    assert set(asdict(Ports())) == listening | {"control"}


def test_a_fault_can_name_each_tcp_port():
    assert list(get_args(PortName)) == [port.name for port in ports(transport=Transport.TCP)]


def test_a_failover_can_name_each_port_that_has_a_twin():
    assert list(get_args(FailoverPortName)) == [port.name for port in ports() if port.twin]


@pytest.mark.parametrize("protocol", order_entry_protocols(), ids=lambda protocol: protocol.name)
def test_the_faults_that_reject_orders_know_each_protocols_enter_and_replace(protocol):
    requests = protocol.messages(inbound=True)
    names = [
        kind.__name__ for code, kind in requests.items() if protocol.is_new_order(code.encode())
    ]
    assert names == ["EnterOrder", "ReplaceOrder"]


async def test_a_port_that_is_declared_but_not_described_is_refused_at_start_up():
    class TrialPorts(Ports, frozen=True, kw_only=True):
        fix42: int = 0

    scenario = replace(Scenario(), ports=TrialPorts())
    with pytest.raises(UnknownProtocolError, match="there is no port 'fix42'"):
        async with open_server(scenario, any_ports=True):
            pass
    # The client fuzzer opens its sockets with no server behind them.
    with (
        pytest.raises(UnknownProtocolError, match="there is no port 'fix42'"),
        ExitStack() as stack,
    ):
        open_sockets(stack, Exchange, scenario, LOOPBACK, any_ports=True)
