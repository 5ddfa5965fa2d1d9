"""A client, using none of the product's code, with the defects that its arguments name.

Usage: flawed_client.py PORT [DEFECT...]
"""

import json
import os
import socket
import struct
import sys
import time
from contextlib import suppress

PORT, *DEFECTS = sys.argv[1:]
with open(os.environ["HALTCROSS_ENDPOINTS"]) as file:  # noqa: PTH123
    ENDPOINTS = json.load(file)
ITCH_TYPES = "SRHYLVWKJhAFECXDUPQBINO"
ITCH_LENGTHS = {"A": 36, "E": 31, "U": 35, "H": 25, "Q": 40, "I": 50, "J": 35}  # Those it reads
MOLD_HEADER = struct.Struct(">10sQH")
END_OF_SESSION = 0xFFFF

previous_itch_type = None


def crash_if(defect, is_triggered):
    """Exit if the defect is switched on and triggered. Each has its own status, from 10 up."""
    if is_triggered and defect in DEFECTS:
        os._exit(10 + DEFECTS.index(defect))


def on_itch(message):
    global previous_itch_type
    kind = message[:1].decode("latin-1")
    crash_if("unknown type", len(message) == 21 and kind not in ITCH_TYPES)
    crash_if("short add", kind == "A" and len(message) < 36)
    if len(message) != ITCH_LENGTHS.get(kind):
        return
    if kind == "A":
        crash_if("highest price", int.from_bytes(message[32:36]) == 1_999_999_900)
    if kind == "E":
        crash_if("unknown order", int.from_bytes(message[11:19]) in range(60_000, 65_000))
    if kind == "J":
        crash_if("collar after cross", previous_itch_type == "Q")
    if kind == "I" and message[27:28] == b"~" and "spins" in DEFECTS:
        time.sleep(60)
    previous_itch_type = kind


def on_ouch(message):
    kind = message[:1]
    crash_if("cancel reason", kind == b"C" and len(message) == 18 and message[17:].islower())
    if kind == b"A" and message[62:] == b"\xff\xff" and "appendage" in DEFECTS:
        struct.unpack_from("65535s", message, 64)  # It trusts the appendage's length.


def soup_packets(stream):
    """Yield each whole packet without its length, until the connection ends or breaks."""
    with suppress(ConnectionError):
        while len(length_bytes := stream.read(2)) == 2:
            length = int.from_bytes(length_bytes)
            body = stream.read(length)
            if len(body) < length:
                return
            yield body


def follow_soup():
    """Log in and read messages. Whenever the connection ends, log in again from the next one."""
    on_message = on_itch if PORT == "itch" else on_ouch
    sequence = 1
    while True:
        address = ENDPOINTS["host"], ENDPOINTS["ports"][PORT]
        with socket.create_connection(address) as connection, connection.makefile("rb") as stream:
            connection.sendall(b"\0/LFUZZ  secret    " + b"%30d" % sequence)
            for body in soup_packets(stream):
                crash_if("empty packet", not body)
                kind = body[:1]
                if kind == b"A" and body[11:].strip().isdigit():
                    sequence = int(body[11:])
                elif kind == b"+" and "counts debug" in DEFECTS:
                    sequence += 1
                elif kind == b"S":
                    sequence += 1
                    on_message(body[1:])


def follow_mold():
    """Read line A, and ask again for whatever a gap leaves out."""
    host, _, port = ENDPOINTS["mold"][0].rpartition(":")
    line = socket.socket(type=socket.SOCK_DGRAM)
    line.bind((host, int(port)))
    expected = 1
    last_data_packet = None
    last_asked_for = None
    while True:
        packet = line.recv(1 << 16)
        crash_if("short datagram", 0 < len(packet) < MOLD_HEADER.size)
        if len(packet) < MOLD_HEADER.size:
            continue
        session, first, count = MOLD_HEADER.unpack_from(packet)
        crash_if("duplicate", count > 1 and packet == last_data_packet)
        if count:
            last_data_packet = packet
        if first <= expected:
            messages = 0 if count == END_OF_SESSION else count
            expected = max(expected, first + messages)
            continue
        if last_asked_for == expected and "duplicate" in DEFECTS:
            continue  # A second answer would be a duplicate that no case holds.
        last_asked_for = expected
        request = MOLD_HEADER.pack(session, expected, 99)
        line.sendto(request, (ENDPOINTS["host"], ENDPOINTS["ports"]["rerequest"]))


if PORT == "mold":
    follow_mold()
else:
    follow_soup()
