"""An OUCH 5.0 gateway, using none of the product's code, with four defects."""

import json
import os
import socket
import time
from contextlib import suppress

with open(os.environ["HALTCROSS_ENDPOINTS"]) as file:  # noqa: PTH123
    ENDPOINTS = json.load(file)
LOGIN_ACCEPTED = b"\0\x1fA" + b"%30d" % 1
ACCOUNT_QUERY_RESPONSE = b"\0\x0eSQ" + bytes(11) + b"\1"


def serve(connection):
    """Answer logins and Account Queries, and nothing else, until the connection ends."""
    stream = connection.makefile("rb")
    previous_types = b""
    while len(length := stream.read(2)) == 2:
        body = stream.read(int.from_bytes(length))
        types = body[:2]  # The packet's, and then the message's
        if body[:1] == b"L":
            connection.sendall(LOGIN_ACCEPTED)
        elif types == b"UQ":
            connection.sendall(ACCOUNT_QUERY_RESPONSE)
        elif types == b"UO" and len(body) == 48:  # Defect: it divides by an order's quantity.
            print(10**6 // int.from_bytes(body[7:11]))
        elif types == b"UM" and previous_types == b"UD":  # Defect: Modify after Disable Order Entry
            os.abort()
        elif types == b"UU" and body[39:] == b"\0\1\0":  # Defect: an option of length 0 hangs it.
            time.sleep(60)
        elif body == b"+":  # Defect: it hangs up at an empty debug packet.
            return
        previous_types = types


with socket.create_server((ENDPOINTS["host"], ENDPOINTS["ports"]["ouch50"])) as server:
    while True:
        connection, _ = server.accept()
        with connection, suppress(ConnectionError):
            serve(connection)
