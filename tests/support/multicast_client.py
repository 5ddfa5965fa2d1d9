"""A program that joins the multicast group at --host and --port, and fails on a paused stock.

Its exit status is then the TTL with which that packet came.
"""

import argparse
import socket
import sys

IP_RECVTTL = 12

parser = argparse.ArgumentParser()
parser.add_argument("--host")
parser.add_argument("--port", type=int)
args = parser.parse_args()

line = socket.socket(type=socket.SOCK_DGRAM)
line.bind(("", args.port))
line.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(args.host) + bytes(4))
line.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
while True:
    packet, [(_, _, ttl)], *_ = line.recvmsg(1 << 16, 64)
    rest = packet[20:]
    while rest:
        size = int.from_bytes(rest[:2])
        message = rest[2 : 2 + size]
        rest = rest[2 + size :]
        if message[:1] == b"H" and message[19:20] == b"P":
            sys.exit(int.from_bytes(ttl, sys.byteorder))
