"""The round trip's baseline: a Trio server that only unpacks each order and packs an Accepted."""

import struct
import sys
from itertools import count
from pathlib import Path

import trio

from ...gateway.endpoints import Endpoints

# OUCH 5.0 messages, each with its SoupBinTCP header
ORDER = struct.Struct(">3xxIcI8sQccccc14sH")
ACCEPTED = struct.Struct(">HccQIcI8sQccQcccc14sH")
LOGIN_ACCEPTED = b"\0\x1fA" + b"%30d" % 1


async def serve(stream: trio.SocketStream) -> None:
    """Accept any login, and then answer each Enter Order with an Accepted."""
    await stream.receive_some()
    await stream.send_all(LOGIN_ACCEPTED)
    references = count(1)
    unread = b""
    async for data in stream:
        unread += data
        replies = []
        whole_orders_end = len(unread) - len(unread) % ORDER.size
        for start in range(0, whole_orders_end, ORDER.size):
            number, side, shares, symbol, price, life, display, capacity, sweep, cross, name, _ = (
                ORDER.unpack_from(unread, start)
            )
            replies.append(ACCEPTED.pack(
                ACCEPTED.size - 2, b"S", b"A", 0, number, side, shares, symbol, price, life,
                display, next(references), capacity, sweep, cross, b"L", name, 0,
            ))  # fmt: skip
        unread = unread[whole_orders_end:]
        await stream.send_all(b"".join(replies))


async def main(ready_file: Path) -> None:
    """Listen on a free loopback port, write the ready file, and serve until killed."""
    [listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
    host, port = listener.socket.getsockname()
    Endpoints(host, {"ouch50": port}, [], []).write(ready_file)
    await trio.serve_listeners(serve, [listener])


if __name__ == "__main__":
    trio.run(main, Path(sys.argv[-1]))
