"""A client, using none of the product's code, with the defects that its arguments name."""

import json
import os
import socket
import struct
import sys
import time

port, *defects = sys.argv[1:]
with open(os.environ["HALTCROSS_ENDPOINTS"]) as file:  # noqa: PTH123
    READY = json.load(file)
LENGTHS = {"A": 36, "E": 31, "U": 35, "H": 25, "Q": 40, "I": 50, "J": 35}
orders, memory = {}, {}


def flaw(name, is_hit):
    """Each defect dies with an exit status of its own."""
    if is_hit and name in defects:
        os._exit(10 + defects.index(name))


def on_itch(m):
    kind = m[:1].decode("latin-1")
    flaw("unknown type", kind and kind not in "SRHYLVWKJhAFECXDUPQBINO" and len(m) == 21)
    flaw("short add", kind == "A" and len(m) < 36)
    if len(m) != LENGTHS.get(kind):
        return
    if kind == "A":
        orders[m[11:19]] = m
        flaw("highest price", int.from_bytes(m[32:36]) == 1_999_999_900)
    if kind == "E":
        flaw("unknown order", int.from_bytes(m[11:19]) in range(60_000, 65_000))
    if kind == "J":
        flaw("collar after cross", memory.get("last") == "Q")
    if kind == "I" and m[27:28] == b"~" and "spins" in defects:
        time.sleep(60)
    memory["last"] = kind


def on_ouch(m):
    flaw("cancel reason", m[:1] == b"C" and len(m) == 18 and m[17:].islower())
    if m[:1] == b"A" and m[62:] == b"\xff\xff" and "appendage" in defects:
        struct.unpack_from("65535s", m, 64)


def follow_soup():
    sequence = 1
    while True:
        with socket.create_connection((READY["host"], READY["ports"][port])) as line:
            line.sendall(b"\0/LFUZZ  secret    " + b"%30d" % sequence)
            stream = line.makefile("rb")
            try:
                while len(head := stream.read(2)) == 2:
                    body = stream.read(int.from_bytes(head))
                    if len(body) < int.from_bytes(head):
                        break
                    flaw("empty packet", head == b"\0\0")
                    if body[:1] == b"A" and body[11:].strip().isdigit():
                        sequence = int(body[11:])
                    sequence += body[:1] == b"S" or (body[:1] == b"+" and "counts debug" in defects)
                    if body[:1] == b"S":
                        (on_itch if port == "itch" else on_ouch)(body[1:])
            except ConnectionError:
                pass
            stream.close()


def follow_mold():
    host, _, number = READY["mold"][0].rpartition(":")
    line, expected = socket.socket(type=socket.SOCK_DGRAM), 1
    line.bind((host, int(number)))
    while True:
        packet = line.recv(1 << 16)
        flaw("short datagram", 0 < len(packet) < 20)
        if len(packet) >= 20:
            session, first, count = struct.unpack_from(">10sQH", packet)
            flaw("duplicate", count > 1 and (first, packet) == memory.get("last"))
            memory["last"] = (first, packet) if count else memory.get("last")
            if first > expected:
                if memory.get("asked") == expected and "duplicate" in defects:
                    continue  # A second answer would be a duplicate that no case holds.
                memory["asked"] = expected
                request = struct.pack(">10sQH", session, expected, 99)
                line.sendto(request, (READY["host"], READY["ports"]["rerequest"]))
            else:
                expected = max(expected, first + count % 0xFFFF)


follow_mold() if port == "mold" else follow_soup()
