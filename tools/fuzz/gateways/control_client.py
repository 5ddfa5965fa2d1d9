"""The client's end of a connection to our control port."""

import json

import h11
import trio

from ....gateway.network.sockets import Address
from ....gateway.nursery import open_plain_nursery
from ..raw_connection import RawConnection, TrafficLog


async def exchange_bytes(address: Address, data: bytes, traffic: TrafficLog) -> bytes:
    """All that is said in reply, up to the close."""
    with trio.socket.socket() as sock:
        await sock.connect(address)
        raw, reply = RawConnection(sock, traffic), bytearray()

        async def write() -> None:
            await raw.write(data)
            raw.finish_writing()

        async with open_plain_nursery() as nursery:
            nursery.start_soon(write)
            while piece := await raw.read():
                reply += piece
        raw.close()
    return bytes(reply)


def first_status(request: bytes, reply: bytes) -> int:
    """0 if there is no reply. `ValueError` if it is not one that the manual allows."""
    if not reply:
        return 0
    http, is_head = h11.Connection(h11.CLIENT), request.startswith(b"HEAD ")
    http.send(h11.Request(method="HEAD" if is_head else "GET", target="/", headers=[("Host", "")]))
    http.receive_data(reply)
    http.receive_data(b"")
    status, body, is_json = 0, bytearray(), False
    try:
        while not isinstance(event := http.next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Response):
                status, is_json = (
                    event.status_code,
                    (b"content-type", b"application/json") in event.headers,
                )
            elif isinstance(event, h11.Data):
                body += event.data
    except h11.RemoteProtocolError as error:
        raise ValueError(f"its reply is not HTTP: {error}") from None
    if status > 401 and not is_head and not (is_json and "error" in json.loads(body)):
        raise ValueError(f"its status {status} comes with no error in JSON")
    return status
