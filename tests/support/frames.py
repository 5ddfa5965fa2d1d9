"""Captures made with dpkt, or spelt by hand where it has no writer."""

import io
import struct

import dpkt

from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureNotice, CaptureReader
from haltcross.protocol.captures.ledger import ELSEWHERE

SERVER, CLIENT = 15002, 40000
MAC = bytes(12)
LINKS = {
    "ethernet": (1, lambda kind, ip: MAC + kind + ip + b"trailer"),
    "two vlan tags": (1, lambda kind, ip: MAC + b"\x88\xa8\0\1\x81\0\0\2" + kind + ip),
    "cooked": (113, lambda kind, ip: bytes(14) + kind + ip),
    "cooked 2": (276, lambda kind, ip: kind + bytes(18) + ip),
    "loopback": (0, lambda kind, ip: b"\2\0\0\0" + ip),
    "raw": (101, lambda kind, ip: ip),
}


def add(number, stock="ABC", time=None):
    stamp = 36_000 * 10**9 + number if time is None else time
    return itch.encode(
        itch.AddOrder(1 + (stock != "ABC"), 0, stamp, number, "B", 100, stock, 10**6)
    )


def blocks(messages, kind=b""):
    return b"".join((len(kind + each)).to_bytes(2) + kind + each for each in messages)


def mold(first, messages, port=26400, count=None):
    count = len(messages) if count is None else count
    data = b"TODAY     " + first.to_bytes(8) + count.to_bytes(2) + blocks(messages)
    return dpkt.udp.UDP(sport=1, dport=port, ulen=8 + len(data), data=data)


def tcp(sequence, data, flags=0x18, ports=(SERVER, CLIENT)):
    return dpkt.tcp.TCP(
        sport=ports[0], dport=ports[1], seq=sequence % 2**32, flags=flags, data=data
    )


def frame(segment, link="ethernet", version=4):
    protocol = 17 if isinstance(segment, dpkt.udp.UDP) else 6
    if version == 4:
        ip = dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\1", p=protocol, data=segment)
    else:
        ip = dpkt.ip6.IP6(
            src=bytes(16), dst=bytes(16), nxt=protocol, plen=len(segment), data=segment
        )
    return LINKS[link][1](b"\x08\0" if version == 4 else b"\x86\xdd", bytes(ip))


def pcap(segments, link="ethernet", version=4):
    writer = dpkt.pcap.Writer(file := io.BytesIO(), linktype=LINKS[link][0])
    for n, segment in enumerate(segments):
        writer.writepkt(frame(segment, link, version), 1_700_000_000 + n / 1000)
    return file.getvalue()


def pcapng_block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def read(data, piece=1000, **choices):
    """The application messages, and the notices' texts."""
    chunks = (data[n : n + piece] for n in range(0, len(data), piece))
    reader = CaptureReader(chunks, **choices)
    items = [*reader, *reader.ledger.notices(ELSEWHERE)]
    batches = [i for i in items if isinstance(i, Batch) and i.protocol not in ("soup", "http")]
    notices = [i.text for i in items if isinstance(i, CaptureNotice) and i.kind != "closed"]
    return [message for batch in batches for message in batch.messages], notices
