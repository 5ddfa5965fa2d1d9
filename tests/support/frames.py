"""Builds small captures with dpkt, or byte by byte where dpkt has no writer, and reads them."""

import io
import struct

import dpkt

from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureNotice, CaptureReader
from haltcross.protocol.captures.ledger import ELSEWHERE

SERVER = 15002
CLIENT = 40000
MAC = bytes(12)
# For each link layer: its link type, and a function from an EtherType and an IP packet to a frame
LINKS = {
    "ethernet": (1, lambda kind, ip: MAC + kind + ip + b"trailer"),
    "two vlan tags": (1, lambda kind, ip: MAC + b"\x88\xa8\0\1\x81\0\0\2" + kind + ip),
    "cooked": (113, lambda kind, ip: bytes(14) + kind + ip),
    "cooked 2": (276, lambda kind, ip: kind + bytes(18) + ip),
    "loopback": (0, lambda kind, ip: b"\2\0\0\0" + ip),
    "raw": (101, lambda kind, ip: ip),
}


def add(number, stock="ABC", time=None):
    """Return an ITCH Add Order with this reference number, by default stamped just after 10:00."""
    stamp = 36_000 * 10**9 + number if time is None else time
    locate = 1 if stock == "ABC" else 2
    return itch.encode(itch.AddOrder(locate, 0, stamp, number, "B", 100, stock, 10**6))


def blocks(messages, kind=b""):
    """Return the messages behind two-byte lengths. With a `kind`, they are SoupBinTCP packets."""
    return b"".join(len(kind + message).to_bytes(2) + kind + message for message in messages)


def mold(first, messages, port=26400, count=None):
    """Return a MoldUDP64 datagram. `count` overrides the message count in its header."""
    count = len(messages) if count is None else count
    data = b"TODAY     " + first.to_bytes(8) + count.to_bytes(2) + blocks(messages)
    return dpkt.udp.UDP(sport=1, dport=port, ulen=8 + len(data), data=data)


def tcp(sequence, data, flags=0x18, ports=(SERVER, CLIENT)):
    """Return a TCP segment, by default from the server and with PSH and ACK set."""
    return dpkt.tcp.TCP(
        sport=ports[0], dport=ports[1], seq=sequence % 2**32, flags=flags, data=data
    )


def frame(segment, link="ethernet", version=4):
    """Return the frame that carries a segment or datagram over this link and IP version."""
    protocol = 17 if isinstance(segment, dpkt.udp.UDP) else 6
    if version == 4:
        ip = dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\1", p=protocol, data=segment)
    else:
        ip = dpkt.ip6.IP6(
            src=bytes(16), dst=bytes(16), nxt=protocol, plen=len(segment), data=segment
        )
    _, build_frame = LINKS[link]
    ether_type = b"\x08\0" if version == 4 else b"\x86\xdd"
    return build_frame(ether_type, bytes(ip))


def pcap(segments, link="ethernet", version=4):
    """Return a pcap file of segments and datagrams, a millisecond apart."""
    link_type, _ = LINKS[link]
    file = io.BytesIO()
    writer = dpkt.pcap.Writer(file, linktype=link_type)
    for n, segment in enumerate(segments):
        writer.writepkt(frame(segment, link, version), 1_700_000_000 + n / 1000)
    return file.getvalue()


def pcapng_block(order, kind, body):
    """Return a pcapng block of type `kind`, in the byte order "<" or ">"."""
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def read(data, piece=1000, **choices):
    """Read a capture `piece` bytes at a time. Return its application messages and its notices."""
    chunks = (data[n : n + piece] for n in range(0, len(data), piece))
    reader = CaptureReader(chunks, **choices)
    items = [*reader, *reader.ledger.notices(ELSEWHERE)]
    messages = []
    notices = []
    for item in items:
        if isinstance(item, Batch) and item.has_application_messages:
            messages += item.messages
        elif isinstance(item, CaptureNotice) and item.kind != "closed":
            notices.append(item.text)
    return messages, notices
