"""Reads the real captures, using none of the product's code."""

import dpkt

from support.needs import samples


def payloads(path):
    """The TCP or UDP payload of each frame. dpkt cuts a frame at the IP total length."""
    with path.open("rb") as file:
        return [dpkt.ethernet.Ethernet(frame).data.data.data for _, frame in dpkt.pcap.Reader(file)]


def records(data):
    """The whole length-prefixed records in `data`, and the bytes left over."""
    found, start = [], 0
    while (end := start + 2 + int.from_bytes(data[start : start + 2])) <= len(data):
        found.append(data[start + 2 : end])
        start = end
    return found, data[start:]


def soup_packet(name):
    """The SoupBinTCP packet, length included, of a capture such as "ClientHeartbeatPacket"."""
    [packet] = payloads(samples() / "pcap" / "ouch50-soup" / f"{name.removesuffix('.pcap')}.pcap")
    assert int.from_bytes(packet[:2]) == len(packet) - 2
    return packet


def ouch_payload(name):
    """The OUCH 5.0 message of a capture such as "EnterOrderMessage"."""
    return soup_packet(name)[3:]


def mold_messages(path):
    """The ITCH messages of a MoldUDP64 capture."""
    found = []
    for datagram in payloads(path):
        messages, rest = records(datagram[20:])
        assert (len(messages), rest) == (int.from_bytes(datagram[18:20]), b"")
        found += messages
    return found


def binaryfile_messages(name):
    """The ITCH messages of a BinaryFILE. One that is cut short gives its whole records."""
    return records((samples() / "binaryfile" / name).read_bytes())[0]
