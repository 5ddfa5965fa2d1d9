"""Runs Wireshark's tshark, as an independent check on our bytes."""

import subprocess

import dpkt

from support.needs import program

HOST = bytes([127, 0, 0, 1])


def write_pcap(path, segments):
    """Write segments as a pcap. Each is (transport, source port, destination port, payload)."""
    sent = {}
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for n, (transport, source, destination, data) in enumerate(segments):
            if transport == "udp":
                inner = dpkt.udp.UDP(sport=source, dport=destination, ulen=8 + len(data), data=data)
            else:
                seq = sent.get((source, destination), 1)
                ack = sent.get((destination, source), 1)
                sent[source, destination] = seq + len(data)
                inner = dpkt.tcp.TCP(
                    sport=source, dport=destination, seq=seq, ack=ack, flags=0x18, data=data
                )
            packet = dpkt.ip.IP(src=HOST, dst=HOST, p=17 if transport == "udp" else 6, data=inner)
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet)), n)
    return path


def dissect(path, fields, *options):
    """Return for each frame a dict of those of the named Wireshark fields that it has."""
    wanted = [word for field in fields for word in ("-e", field)]
    command = [program("tshark"), "-n", "-r", path, *options, "-T", "fields", *wanted]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = (zip(fields, line.split("\t"), strict=True) for line in output.splitlines())
    return [{field: value.strip() for field, value in row if value} for row in rows]
