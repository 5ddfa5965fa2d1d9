"""Reads the real captures, using none of the product's code."""

import dpkt

from support.needs import samples


def payloads(path):
    """Return the TCP or UDP payload of each frame. dpkt cuts a frame at the IP total length."""
    with path.open("rb") as file:
        return [dpkt.ethernet.Ethernet(frame).data.data.data for _, frame in dpkt.pcap.Reader(file)]


def records(data):
    """Return the whole length-prefixed records in `data`, and the bytes left over."""
    whole = []
    start = 0
    while True:
        end = start + 2 + int.from_bytes(data[start : start + 2])
        if end > len(data):
            return whole, data[start:]
        whole.append(data[start + 2 : end])
        start = end


def soup_packet(name):
    """Return the whole SoupBinTCP packet of a capture such as "ClientHeartbeatPacket"."""
    [packet] = payloads(samples() / "pcap" / "ouch50-soup" / f"{name.removesuffix('.pcap')}.pcap")
    assert int.from_bytes(packet[:2]) == len(packet) - 2
    return packet


def ouch_payload(name):
    """Return the OUCH 5.0 message of a capture such as "EnterOrderMessage"."""
    return soup_packet(name)[3:]


def mold_messages(path):
    """Return the ITCH messages of a MoldUDP64 capture."""
    all_messages = []
    for datagram in payloads(path):
        messages, rest = records(datagram[20:])
        assert (len(messages), rest) == (int.from_bytes(datagram[18:20]), b"")
        all_messages += messages
    return all_messages


def binaryfile_messages(name):
    """Return the ITCH messages of a BinaryFILE. A last one that is cut short is left out."""
    return records((samples() / "binaryfile" / name).read_bytes())[0]
