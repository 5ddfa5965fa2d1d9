"""The client's end of a connection to our control port."""

import json
from http import HTTPStatus

import h11
import trio

from ....gateway.network.sockets import Address
from ....gateway.nursery import open_plain_nursery
from ..raw_connection import RawConnection, TrafficLog


async def send_request(address: Address, request: bytes, traffic: TrafficLog) -> bytes:
    """Send the bytes on a connection of their own, and return all that comes back on it."""
    reply = bytearray()
    with trio.socket.socket() as sock:
        await sock.connect(address)
        connection = RawConnection(sock, traffic)

        async def write() -> None:
            await connection.write(request)
            connection.finish_writing()

        async with open_plain_nursery() as nursery:
            nursery.start_soon(write)
            while data := await connection.read():
                reply += data
        connection.close()
    return bytes(reply)


def first_status(request: bytes, reply: bytes) -> int | None:
    """Return the status of the first HTTP response in `reply`, or None if the reply is empty.

    Raise `ValueError` if the response is not one that the manual allows.
    """
    if not reply:
        return None
    is_head = request.startswith(b"HEAD ")
    # h11 reads a response only after it has sent a request, and all but HEAD are alike to it.
    parser = h11.Connection(h11.CLIENT)
    method = "HEAD" if is_head else "GET"
    parser.send(h11.Request(method=method, target="/", headers=[("Host", "")]))
    parser.receive_data(reply)
    parser.receive_data(b"")
    status = 0
    is_json = False
    body = bytearray()
    try:
        while not isinstance(event := parser.next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Response):
                status = event.status_code
                is_json = (b"content-type", b"application/json") in event.headers
            elif isinstance(event, h11.Data):
                body += event.data
    except h11.RemoteProtocolError as error:
        raise ValueError(f"its reply is not HTTP: {error}") from None
    needs_json_error = status > HTTPStatus.UNAUTHORIZED and not is_head
    if needs_json_error and not (is_json and "error" in json.loads(body)):
        raise ValueError(f"its status {status} comes with no error in JSON")
    return status
