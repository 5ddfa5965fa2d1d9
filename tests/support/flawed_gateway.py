"""An OUCH 5.0 gateway, using none of the product's code, with four defects."""

import json
import os
import socket
import time
from contextlib import suppress

with open(os.environ["HALTCROSS_ENDPOINTS"]) as file:  # noqa: PTH123
    READY = json.load(file)


def serve(line):
    stream, last = line.makefile("rb"), b""
    while len(head := stream.read(2)) == 2:
        body = stream.read(int.from_bytes(head))
        if body[:1] == b"L":
            line.sendall(b"\0\x1fA" + b"%30d" % 1)
        elif body[:2] == b"UQ":
            line.sendall(b"\0\x0eSQ" + bytes(11) + b"\1")
        elif body[:2] == b"UO" and len(body) == 48:
            print(10**6 // int.from_bytes(body[7:11]))
        elif body[:2] == b"UM" and last == b"UD":
            os.abort()
        elif body[:2] == b"UU" and body[39:] == b"\0\1\0":
            time.sleep(60)
        elif body == b"+":
            return
        last = body[:2]


with socket.create_server((READY["host"], READY["ports"]["ouch50"])) as server:
    while True:
        with server.accept()[0] as line, suppress(ConnectionError):
            serve(line)
