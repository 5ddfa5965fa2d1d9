"""Logs in on OUCH 5.0, bids for 100 ABC, and prints each packet until the order fills."""

import socket
import struct
import sys

port = int(sys.argv[1]) if len(sys.argv) > 1 else 15000
connection = socket.create_connection(("127.0.0.1", port), timeout=0.5)


def send(packet: bytes) -> None:
    """Send a SoupBinTCP packet, with its two-byte length in front."""
    connection.sendall(struct.pack(">H", len(packet)) + packet)


def receive(count: int) -> bytes:
    """Read exactly `count` bytes, and send heartbeats while waiting."""
    data = b""
    while len(data) < count:
        try:
            more = connection.recv(count - len(data))
        except TimeoutError:
            send(b"R")  # A heartbeat is due after a second of our own silence.
            continue
        if not more:
            sys.exit("the exchange hung up")
        data += more
    return data


# The username, the password, any session, and the first message that we want
send(b"L" + b"ALICE".ljust(6) + b"secret".ljust(10) + b" " * 10 + b"1".rjust(20))

# Order 1 buys 100 ABC at $101.00. It is a visible day order, as agent, with no options.
terms = 1, b"B", 100, b"ABC".ljust(8), 1_010_000, b"0YANN", b"FIRST".ljust(14), 0
send(b"U" + struct.pack(">cIcI8sQ5s14sH", b"O", *terms))

packet = b""
while not packet.startswith(b"SE"):  # Sequenced Data that holds an Executed
    packet = receive(int.from_bytes(receive(2)))
    if packet.startswith(b"S"):
        print("message", packet[1:2].decode(), packet[1:].hex(), flush=True)
    elif packet != b"H":
        print("packet ", packet.decode(), flush=True)
send(b"O")
