"""The harness refuses a port that it does not know, and never treats one as ITCH."""

import pytest

from haltcross.protocol.errors import UnknownProtocolError
from haltcross.tools.harness.adapter.prompts import connect_prompt
from haltcross.tools.harness.services import feed_logins, is_order_service, live_feed_service
from haltcross.tools.harness.wire.observer import WireObserver


@pytest.mark.parametrize(
    "look_up",
    [
        is_order_service,
        feed_logins,
        live_feed_service,
        connect_prompt,
        lambda name: WireObserver().note_connection(name),
    ],
)
def test_an_unknown_port_raises(look_up):
    with pytest.raises(UnknownProtocolError, match="fix42"):
        look_up("fix42")


def test_an_order_port_is_refused_as_a_feed():
    with pytest.raises(UnknownProtocolError, match="ouch50"):
        live_feed_service("ouch50")
