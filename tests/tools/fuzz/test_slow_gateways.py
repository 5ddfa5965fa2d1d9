"""A gateway hangs when it stops answering, and not when it is merely slow."""

from contextlib import suppress
from functools import partial

import pytest
import trio

from haltcross.gateway.endpoints import Login
from haltcross.tools.fuzz.cases.acts import Act
from haltcross.tools.fuzz.gateways.user_gateway import UserGatewayTarget
from haltcross.tools.harness.timeouts import Timeouts

ACCEPTED = b"\0\x1fA" + b"%30d" % 1
ANSWER = b"\0\x0eSQ" + bytes(11) + b"\1"
SYSTEM_EVENT, HEARTBEAT = b"\0\x0bSS" + bytes(8) + b"S", b"\0\1H"


async def gateway(seconds, filler, stream):
    """Serve as a gateway that takes `seconds` over each query, and sends `filler` each second."""
    with suppress(trio.BrokenResourceError):
        await stream.receive_some()
        await stream.send_all(ACCEPTED)
        is_first = True
        async for data in stream:
            for _ in range(data.count(b"UQ")):
                for _ in range(0 if is_first else seconds):
                    await trio.sleep(1)
                    await stream.send_all(filler)
                await stream.send_all(ANSWER)
                is_first = False


@pytest.mark.parametrize(
    ("seconds", "filler", "text"),
    [
        (2, b"", None),
        (4, HEARTBEAT, "it did not answer or hang up in 3 s"),
        (40, SYSTEM_EVENT, "it did not answer or hang up in 30 s"),
    ],
)
async def test_each_reply_restarts_a_gateways_time_limit(
    autojump_clock, nursery, seconds, filler, text
):
    serve = partial(trio.serve_tcp, partial(gateway, seconds, filler), 0, host="127.0.0.1")
    [listener] = await nursery.start(serve)
    target = UserGatewayTarget(
        listener.socket.getsockname(), "ouch50", Login("A", "b"), None, Timeouts(step=3)
    )
    verdict = await target.play([Act("ouch50", "message", b"Q")] * 5)
    assert (verdict and verdict.text) == text
