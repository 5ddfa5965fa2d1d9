"""Resets, stale checksums, rarer encapsulations and reserved bits, with Wireshark as a witness."""

import random
import struct

import pytest

from haltcross.protocol.captures.traffic import fragments as fragments_module
from support import wires
from support.frames import add, blocks, pcapng_block, read
from support.tshark import dissect
from support.wires import MAC, ConnectionFrames, fragments, ip, line, pcap_of, stamped, udp

MESSAGES = [add(n) for n in range(1, 31)]
MOLD = "-d", "udp.port==26400,moldudp64"
LABEL = b"\0\1\1\x40"
FAR_END = "198.51.100.2"


def read_frames(frames, step=10**6):
    """Return the messages and notices of a pcap of these frames, `step` nanoseconds apart."""
    return read(pcap_of(stamped(frames, step)))


def with_bits(frame, offset, bits):
    """Return the frame with these bits set in the byte at `offset`."""
    return frame[:offset] + bytes([frame[offset] | bits]) + frame[offset + 1 :]


def stale(frame):
    """Return the frame with a stale checksum, as after a tool has rewritten the source address."""
    return with_bits(frame, 29, 0x80)


@pytest.mark.parametrize("flags", [0x04, 0x14])
@pytest.mark.parametrize("is_server", [False, True])
def test_the_payload_of_a_reset_is_no_part_of_the_stream(tmp_path, flags, is_server):
    link = ConnectionFrames()
    frames = link.login() + link.serve(MESSAGES)
    frames += link._segment(is_server, b"denied by policy" + blocks([add(99)], b"S"), flags)
    assert "tcp.reset_cause" in dissect(wires.save(tmp_path, frames), ["tcp.reset_cause"])[-1]
    assert read_frames(frames) == (MESSAGES, [])


def test_a_reset_does_not_complete_a_message_that_was_cut_off():
    link = ConnectionFrames()
    frames = link.login() + link._segment(True, blocks(MESSAGES, b"S")[:-20])
    found, [notice] = read_frames(frames + link._segment(True, b"idle timeout on the firewall", 4))
    assert found == MESSAGES[:-1] and "ends 19 bytes into a packet" in notice


@pytest.mark.parametrize("is_after_fin", [False, True])
def test_the_byte_of_a_keep_alive_is_no_part_of_the_stream(tmp_path, is_after_fin):
    link = ConnectionFrames()
    frames = link.login() + link.serve(MESSAGES)
    if is_after_fin:
        frames += link._segment(True, flags=0x11)
    link._sent[True] -= 1
    frames += link._segment(True, b"\xff", 0x10)
    assert dissect(wires.save(tmp_path, frames), ["tcp.analysis.keep_alive"])[-1]
    assert read_frames(frames) == (MESSAGES, [])


@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
@pytest.mark.parametrize("size", [8, 64, 256])
@pytest.mark.parametrize("stale_ones", [(), (1,), (0, 1)])
def test_whole_fragments_are_joined_however_many_and_whatever_the_checksum(order, size, stale_ones):
    rng = random.Random(size)
    frames = []
    for n, frame in enumerate(line(MESSAGES, size=15)):
        pieces = fragments(stale(frame) if n in stale_ones else frame, n + 1, size)
        if order == "shuffled":
            rng.shuffle(pieces)
        elif order == "backward":
            pieces.reverse()
        frames += pieces
    assert read_frames(frames) == (MESSAGES, [])


def test_wireshark_also_joins_75_fragments_with_a_stale_checksum(tmp_path):
    frames = fragments(stale(line(MESSAGES, size=15)[0]), 1, 8)
    fields = ["ip.fragment.count", "udp.checksum.status", "moldudp64.count"]
    rows = dissect(wires.save(tmp_path, frames), fields, *MOLD, "-o", "udp.check_checksum:TRUE")
    assert list(rows[-1].values()) == ["75", "0", "15"]
    assert read_frames(frames) == (MESSAGES[:15], [])


def test_the_largest_packet_in_the_smallest_fragments_is_joined():
    messages = [add(n) for n in range(1700)]
    assert read_frames(fragments(line(messages, size=1700)[0], 1, 8)[::-1]) == (messages, [])


@pytest.mark.parametrize("identity", [0, 5])
def test_stale_fragments_of_one_identity_are_joined_by_their_order(identity):
    first, second, third = (fragments(stale(x), identity, 256) for x in line(MESSAGES, size=10))
    assert read_frames(first + second + third) == (MESSAGES, [])
    found, notices = read_frames([*first, second[1], *third])
    assert found == MESSAGES[:10] + MESSAGES[20:]
    assert "IP fragments of packets that never came whole: 1" in notices


def test_halves_of_two_packets_with_one_identity_are_not_joined():
    messages = [add(n) for n in range(1, 41)]
    first, second, third, fourth = (fragments(x, 5, 256) for x in line(messages, size=10))
    assert read_frames([first[1], *second])[0] == messages[10:20]
    found, notices = read_frames([*first, second[0], third[1], *fourth])
    assert found == messages[:10] + messages[30:]
    assert "IP fragments with an identity that was used twice, and a wrong checksum: 2" in notices


def test_many_fragmented_packets_may_wait_at_once_up_to_a_stated_limit(monkeypatch):
    messages = [add(n) for n in range(1000)]
    pairs = [fragments(x, n + 1, 40) for n, x in enumerate(line(messages, size=1))]
    frames = [pair[half] for half in (0, 1) for pair in pairs]
    assert read_frames(frames, 1000) == (messages, [])
    monkeypatch.setattr(fragments_module, "HELD_BYTES_MAX", 10_000)
    notices = read_frames(frames + line(messages[:9]), 1000)[1]
    assert any("that may wait to be joined" in notice for notice in notices)


def test_a_slow_fragment_is_joined_only_if_the_checksum_proves_it():
    first, second, third = line(MESSAGES, size=10)
    frames = [first, *fragments(second, 1, 256), *fragments(stale(third), 2, 256)]
    found, notices = read_frames(frames, 3 * 10**9)
    assert found == MESSAGES[:20]
    assert "IP fragments that waited over 2 s for the rest of their packet: 1" in notices


def tagged(head):
    """Return a function that puts a tag between a frame's addresses and its EtherType."""
    return lambda frame: MAC + head + frame[12:]


def pseudowire(address, control_word=b"", label=LABEL):
    """Return a function that wraps a frame in MPLS, with `address` as both inner addresses."""
    return lambda frame: MAC + b"\x88\x47" + label + control_word + address * 2 + frame[12:]


def in_ip(protocol, head, start=0):
    """Return a function that wraps a frame, from byte `start` on, in IP and a tunnel's `head`."""
    return lambda frame: ip(head + frame[start:], "198.51.100.1", FAR_END, protocol)


def in_udp(port, head, start=0):
    """Return a function that wraps a frame, from byte `start` on, in UDP and a tunnel's `head`."""
    return lambda frame: udp(head + frame[start:], (FAR_END, port))


def in_pppoe(frame):
    return MAC + b"\x88\x64\x11\0\0\1" + (len(frame) - 12).to_bytes(2) + b"\0\x21" + frame[14:]


def in_pptp(frame):
    head = struct.pack(">HHHHII", 0x3081, 0x880B, len(frame) - 10, 1, 1, 1)
    return in_ip(47, head + b"\xff\3\0\x21", 14)(frame)


def with_ipsec_signature(frame):
    return ip(b"\x11\4\0\0" + bytes(20) + frame[34:], destination=wires.GROUP_A[0], protocol=51)


# Functions that wrap a frame. Each name begins with Wireshark's name for the layer.
WRAPPERS = {
    "mpls: multicast": lambda f: MAC + b"\x88\x48" + LABEL + f[14:],
    "pwethcw: a control word": pseudowire(b"\0\x1c\x73\1\2\3", b"\0\0\0\7"),
    "mpls: a pseudowire with no control word": pseudowire(
        b"\xb8\x27\xeb\1\2\3", label=b"\0\2\1\x40"
    ),
    "mpls: in IP": in_ip(137, LABEL, 14),
    "mpls: in UDP": in_udp(6635, LABEL, 14),
    "mpls: in GRE": in_ip(47, b"\0\0\x88\x48" + LABEL, 14),
    "etherip: EtherIP": in_ip(97, b"\x30\0"),
    "udp: VXLAN-GPE": in_udp(4790, b"\x0c\0\0\1\0\0\7\0", 14),
    "pppoes: PPPoE": in_pppoe,
    "ppp: PPTP": in_pptp,
    "ah: IPsec's signature": with_ipsec_signature,
    "ieee8021ah: backbone": tagged(b"\x88\xe7\0\0\0\1" + MAC),
    "vntag: VN-Tag": tagged(b"\x89\x26\0\1\0\2"),
    "etag: E-Tag": tagged(b"\x89\x3f\0\0\0\1\0\0"),
    "cmd: Cisco's metadata": tagged(b"\x89\x09\1\1\0\1\0\5"),
    "hsr: HSR": tagged(b"\x89\x2f\0\x50\0\1"),
    "ieee8021cb: R-Tag": tagged(b"\xf1\xc1\0\0\0\1"),
    "llc: SNAP": lambda f: MAC + (len(f) - 6).to_bytes(2) + b"\xaa\xaa\3\0\0\0" + f[12:],
    "trill: TRILL": lambda f: MAC + b"\x22\xf3\0\x10\0\1\0\2" + f,
    "nsh: NSH": lambda f: MAC + b"\x89\x4f\x0f\xc2\2\1\0\0\1\xff" + f[14:],
    "macsec: signed only": lambda f: (
        MAC + b"\x88\xe5\x20\0\0\0\0\1" + bytes(8) + f[12:] + bytes(16)
    ),
    "vxlan: reserved bits": in_udp(4789, b"\x7f\xff\xff\xff\0\0\7\xff"),
    "geneve: reserved bits": in_udp(6081, b"\0\x3f\x65\x58\0\0\7\xff"),
    "gre: reserved bits": in_ip(47, b"\x83\xf8\x08\0\0\0\xff\xff", 14),
    "erspan: reserved bits": in_ip(47, b"\x10\0\x88\xbe\0\0\0\1\x10\0\0\0\xff\xf0\0\0"),
    "vlan: every priority bit": tagged(b"\x81\0\xf0\1"),
    "ip: the reserved flag": lambda f: with_bits(f, 20, 0x80),
}
# With no control word, an address may begin like one, or like an IP header.
LOOKALIKES = {
    f"a pseudowire to {address}": pseudowire(bytes.fromhex(address))
    for address in ("01005e7c0001", "001c73010203", "444ca8010203", "645aed010203", "1c34da010203")
}


def test_wireshark_finds_the_feed_inside_each_encapsulation(tmp_path):
    messages = [add(n) for n in range(len(WRAPPERS))]
    frames = [wrap(x) for wrap, x in zip(WRAPPERS.values(), line(messages, size=1), strict=True)]
    fields = ["frame.protocols", "moldudp64.msgdata"]
    rows = dissect(wires.save(tmp_path, frames), fields, *MOLD, "-d", "mpls.label==32,pwethnocw")
    missed = {
        name: row
        for name, row, message in zip(WRAPPERS, rows, messages, strict=True)
        if name.partition(":")[0] not in row[fields[0]] or row.get(fields[1]) != message.hex()
    }
    assert missed == {}


@pytest.mark.parametrize("name", WRAPPERS | LOOKALIKES)
def test_the_feed_is_found_inside_an_encapsulation(name):
    messages = [add(n) for n in range(200)]
    wrap = (WRAPPERS | LOOKALIKES)[name]
    assert read_frames(map(wrap, line(messages))) == (messages, [])


@pytest.mark.parametrize("port", [4789, 4790, 6081, 6635, 8472])
@pytest.mark.parametrize("session", ["000012345B", "MORNING", "LIVE", "   9", "X"])
def test_a_feed_on_a_tunnels_port_is_still_a_feed(port, session):
    assert read_frames(line(MESSAGES, ("233.252.0.1", port), session)) == (MESSAGES, [])


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (MAC + b"\x08\x06" + bytes(46), "frames that are not IP: 1"),
        (MAC + b"\x89\x03" + bytes(46), "frames of an EtherType that is not supported: 1 (0x8903)"),
        (MAC + b"\x88\xe5\x2c" + bytes(46), "frames that MACsec has encrypted: 1"),
        (ip(bytes(40), protocol=50), "packets that IPsec has encrypted: 1"),
        (
            MAC + b"\x88\x47" + LABEL + b"\x10" + bytes(40),
            "MPLS frames that hold neither IP nor an Ethernet pseudowire: 1",
        ),
    ],
)
def test_an_unreadable_frame_is_counted_under_its_exact_reason(frame, reason):
    assert read_frames([frame, *line(MESSAGES)]) == (MESSAGES, [reason])


def test_reserved_bits_in_tcp_and_in_fragments_are_ignored():
    link = ConnectionFrames()
    frames = [with_bits(frame, 46, 0x0F) for frame in link.login() + link.serve(MESSAGES, 400)]
    pieces = [with_bits(x, 20, 0x80) for n, f in enumerate(frames) for x in fragments(f, n + 1)]
    assert read_frames(pieces) == (MESSAGES, [])


@pytest.mark.parametrize("zone", [60, 3600, 2**32 - 18000])
def test_joined_pcaps_are_read_whatever_their_reserved_fields_hold(zone):
    messages = [add(n) for n in range(600)]
    rows = stamped(line(messages))
    files = [pcap_of(rows[:10]), pcap_of(rows[10:])]
    tail = struct.pack("<4I", zone, 7, 65535, 0x03FF_0001)
    assert read(b"".join(x[:8] + tail + x[24:] for x in files), piece=1 << 17) == (messages, [])


def test_pcapng_reserved_fields_and_bytes_after_the_last_option_are_ignored():
    options = bytes(4) + struct.pack("<HH", 9, 0)
    file = pcapng_block("<", 0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    file += pcapng_block("<", 1, struct.pack("<HHI", 1, 0xFFFF, 0) + options)
    file += pcapng_block("<", 0x00000F0F, b"reserved")
    for frame in line(MESSAGES):
        head = struct.pack("<5I", 0, 0, 1, len(frame), len(frame))
        file += pcapng_block("<", 6, head + frame + b"\xff" * (-len(frame) % 4))
    assert read(file) == (MESSAGES, [])
