"""Builds Ethernet frames as taps, switches and clouds deliver them, and capture files of them."""

import struct
from socket import inet_aton

import dpkt

from haltcross.protocol.captures import Batch, CaptureNotice, CapturePart, CaptureReader
from haltcross.protocol.captures.feed import single_feed
from support.frames import blocks, pcapng_block

MAC = bytes(12)  # Both addresses
FIN = 0x01
SYN = 0x02
PSH = 0x08
ACK = 0x10
EPOCH = 1_700_000_000 * 10**9
GROUP_A = "233.252.0.1", 26400
GROUP_B = "233.252.0.2", 26401
PRIMARY = "192.0.2.1", 15002
BACKUP = "192.0.2.2", 15002
GLIMPSE = "192.0.2.1", 15003


def ip(segment, source="192.0.2.1", destination="192.0.2.9", protocol=None, **fields):
    """Return an Ethernet frame that carries the segment in IPv4."""
    protocol = protocol or (17 if isinstance(segment, dpkt.udp.UDP) else 6)
    ends = {"src": inet_aton(source), "dst": inet_aton(destination)}
    return MAC + b"\x08\0" + bytes(dpkt.ip.IP(p=protocol, data=segment, **ends, **fields))


def udp(data, to=GROUP_A, **fields):
    """Return a frame that carries `data` in UDP."""
    datagram = dpkt.udp.UDP(sport=49653, dport=to[1], ulen=8 + len(data), data=data)
    return ip(datagram, destination=to[0], **fields)


def datagram(first, messages, to=GROUP_A, session="TODAY", **fields):
    """Return a frame with one MoldUDP64 packet, whose first message has the number `first`."""
    header = session.encode().ljust(10) + first.to_bytes(8) + len(messages).to_bytes(2)
    return udp(header + blocks(messages), to, **fields)


def line(messages, to=GROUP_A, session="TODAY", first=1, size=3):
    """Return the frames of a MoldUDP64 line, with `size` messages in each."""
    starts = range(0, len(messages), size)
    return [datagram(first + n, messages[n : n + size], to, session) for n in starts]


class ConnectionFrames:
    """Makes the frames of one SoupBinTCP connection. Each method returns a list of them."""

    def __init__(self, server=PRIMARY, port=40000):
        self._client = "192.0.2.9", port
        self._server = server
        # The next TCP sequence number, by whether the server sends it. The server's soon wraps.
        self._sent = {False: 100, True: 2**32 - 500}

    def _from_client(self, data=b"", flags=PSH | ACK):
        return self._segment(False, data, flags)

    def _from_server(self, data=b"", flags=PSH | ACK):
        return self._segment(True, data, flags)

    def _segment(self, is_server, data=b"", flags=PSH | ACK):
        source = self._server if is_server else self._client
        to = self._client if is_server else self._server
        number = self._sent[is_server] % 2**32
        self._sent[is_server] += len(data)
        if flags & (SYN | FIN):  # Each takes up a sequence number.
            self._sent[is_server] += 1
        segment = dpkt.tcp.TCP(sport=source[1], dport=to[1], seq=number, flags=flags, data=data)
        segment.ack = self._sent[not is_server] % 2**32
        return [ip(segment, source[0], to[0])]

    def login(self, first=1, session="TODAY", username="ALICE", answer=None):
        """Return the handshake, the login and its answer, which by default accepts it."""
        request = f"L{username:6}{'secret':10}{'':10}{first:20}".encode()
        return [
            *self._from_client(flags=SYN),
            *self._from_server(flags=SYN | ACK),
            *self._from_client(blocks([request])),
            *self._from_server(blocks([answer or f"A{session:>10}{first:20}".encode()])),
        ]

    def serve(self, messages, size=100):
        """Return the server's sequenced messages, cut into segments of `size` bytes."""
        data = blocks(messages, b"S")
        return [x for n in range(0, len(data), size) for x in self._from_server(data[n : n + size])]

    def ask(self, *messages):
        """Return one segment with the client's unsequenced messages."""
        return self._from_client(blocks(messages, b"U"))

    def beat(self):
        """Return a server heartbeat."""
        return self._from_server(b"\0\1H")

    def end_session(self):
        return self._from_server(b"\0\1Z")

    def close(self):
        return self._from_client(flags=FIN | ACK) + self._from_server(flags=FIN | ACK)


def _gre(bits, kind, rest):
    return ip(struct.pack(">HH", bits, kind) + rest, "198.51.100.1", "198.51.100.2", 47)


def _tunnel(port, head, frame):
    return udp(head + frame, ("198.51.100.2", port))


# Ways to encapsulate a frame. Each takes it and a number that differs from frame to frame.
# Each key begins with Wireshark's name for the encapsulation.
WRAPPERS = {
    "eth: plain": lambda f, n: f,
    "vlan: tagged, with a trailer": lambda f, n: MAC + b"\x81\0\0\x8d" + f[12:] + n.to_bytes(4),
    "vxlan: VXLAN": lambda f, n: _tunnel(4789, b"\x08\0\0\0\0\0\7\0", f),
    "geneve: Geneve": lambda f, n: _tunnel(6081, b"\0\0\x65\x58\0\0\7\0", f),
    "gre: GRE": lambda f, n: _gre(0, 0x0800, f[14:]),
    "gre: bridged, with a key": lambda f, n: _gre(0x3000, 0x6558, bytes(4) + n.to_bytes(4) + f),
    "erspan: I": lambda f, n: _gre(0, 0x88BE, f),
    "erspan: II": lambda f, n: _gre(0x1000, 0x88BE, n.to_bytes(4) + b"\x10" + bytes(7) + f),
    "erspan: III": lambda f, n: _gre(
        0x1000, 0x22EB, n.to_bytes(4) + b"\x20\0\0\1" + n.to_bytes(4) + bytes(4) + f
    ),
    "erspan: III with a subheader": lambda f, n: _gre(
        0, 0x22EB, b"\x20\0\0\1" + bytes(7) + b"\1\x0c\0\0\0" + n.to_bytes(4) + f
    ),
    "avsp: 64 bits": lambda f, n: MAC + b"\xd2\x8b\0\1\0\x10" + n.to_bytes(8) + f[12:],
    "avsp: 48 bits": lambda f, n: MAC + b"\xd2\x8b\0\1\1\x20" + n.to_bytes(6) + f[12:],
    "mpls: MPLS": lambda f, n: MAC + b"\x88\x47\0\1\0\x40\0\2\1\x40" + f[14:],
}


def fragments(frame, identity, size=64):
    """Cut a plain IPv4 frame into IP fragments of `size` bytes."""
    packet = dpkt.ip.IP(frame[14:])
    data = frame[34:]
    pieces = []
    for start in range(0, len(data), size):
        piece = dpkt.ip.IP(src=packet.src, dst=packet.dst, p=packet.p, id=identity % 65536)
        piece.data = data[start : start + size]
        piece.offset = start // 8
        piece.mf = start + size < len(data)
        pieces.append(frame[:14] + bytes(piece))
    return pieces


def stamped(frames, step=10**6, start=EPOCH):
    """Return (time, frame) rows that are `step` nanoseconds apart."""
    return [(start + n * step, frame) for n, frame in enumerate(frames)]


def pcap_of(rows, snap=1 << 16, order="<"):
    """Return a pcap file of (time, frame) rows, with each frame cut to `snap` bytes."""
    head = struct.pack(order + "IHH8xII", 0xA1B23C4D, 2, 4, snap, 1)
    return head + b"".join(
        struct.pack(order + "4I", *divmod(time, 10**9), len(f[:snap]), len(f)) + f[:snap]
        for time, f in rows
    )


def pcapng_of(rows, snap=1 << 16, order="<", *, is_simple=False):
    """Return a pcapng file of (time, frame) rows, with each frame cut to `snap` bytes."""
    resolution = struct.pack(order + "HHB3x", 9, 1, 9)
    file = pcapng_block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    file += pcapng_block(order, 1, struct.pack(order + "H2xI", 1, snap) + resolution)
    for time, f in rows:
        head = struct.pack(order + "5I", 0, *divmod(time, 2**32), len(f[:snap]), len(f))
        if is_simple:  # A Simple Packet Block has only the original length.
            file += pcapng_block(order, 3, head[16:] + f[:snap])
        else:
            file += pcapng_block(order, 6, head + f[:snap])
    return file


def reader_of(*files, piece=5000, **choices):
    """Return a reader of these files' bytes, which is given them `piece` bytes at a time."""

    def chunks(data):
        return lambda _: (data[n : n + piece] for n in range(0, len(data), piece))

    return CaptureReader(*(CapturePart(str(n), chunks(x)) for n, x in enumerate(files)), **choices)


def follow(*files, **choices):
    """Read one feed, check that the ledger balances, and return messages, notices and ledger."""
    reader = reader_of(*files, **choices)
    items = list(single_feed(reader, reader.ledger))
    messages = [m for item in items if isinstance(item, Batch) for m in item.messages]
    reader.ledger.check(len(messages))
    return messages, [item for item in items if isinstance(item, CaptureNotice)], reader.ledger


def save(folder, frames, name="a.pcap", step=10**6, **more):
    """Write the frames as a pcap file, and return its path."""
    (folder / name).write_bytes(pcap_of(stamped(frames, step), **more))
    return folder / name
