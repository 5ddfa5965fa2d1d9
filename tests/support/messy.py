"""Makes a clean feed, and captures it as badly as people do: with losses, repeats and noise."""

import bz2
import gzip
import random
from itertools import pairwise

import lz4.frame
import zstandard

from haltcross.protocol import itch, ouch50
from support import wires
from support.wires import BACKUP, GROUP_A, GROUP_B, PRIMARY, WRAPPERS, ConnectionFrames, datagram

SYMBOLS = ["AAP", "AAPL", "ABC", "XYZ", "Z"]
AWKWARD_LOCATES = [10, 19, 36, 65, 0x4100, 0x2441]  # They could be mistaken for lengths or letters.
ARP_FRAME = wires.MAC + b"\x08\x06" + bytes(28)


def _uncompressed(data):
    return data


COMPRESSORS = [
    _uncompressed,
    _uncompressed,
    gzip.compress,
    bz2.compress,
    lz4.frame.compress,
    zstandard.compress,
]


def clean_feed(rng, count, start=36_000 * 10**9):
    """Return `count` random ITCH messages of many types, in order of time from `start`."""
    locates = dict(zip(SYMBOLS, rng.sample(AWKWARD_LOCATES, 5), strict=True))
    time = start
    messages = [itch.SystemEvent(0, 0, start, "O")]
    references = {symbol: [0] for symbol in SYMBOLS}
    for number in range(1, count):
        time += rng.choice([1, 1000, 10**7])
        symbol = rng.choice(SYMBOLS)
        header = locates[symbol], 0, time
        earlier = rng.choice(references[symbol][-30:])
        references[symbol].append(number)
        add = itch.AddOrder(*header, number, rng.choice("BS"), 100, symbol, 10**6 + earlier)
        delete = itch.OrderDelete(*header, earlier)
        rarer = [
            itch.OrderReplace(*header, earlier, number, 50, 10**6),
            itch.OrderExecuted(*header, earlier, 10, number),
            itch.Noii(*header, 1, 2, "B", symbol, 3, 4, 5, "H", "L"),
            itch.TradingAction(*header, symbol, rng.choice("TTH"), " ", "T1"),
            itch.IpoQuotingPeriodUpdate(0, 0, time, symbol, 1, "A", 1),
            itch.MwcbStatus(0, 0, time, "1"),
        ]
        messages.append(rng.choice([add] * 4 + [delete] * 3 + rarer))
    return [itch.encode(message) for message in messages]


def last_sale(number):
    """Return a trade report of Nasdaq Last Sale, a feed that has the type after the timestamp."""
    return bytes(2) + number.to_bytes(6) + b"TQABC     Q" + bytes(22)


# The next three functions return rows. A row is a frame, behind a number that says when it comes.


def _mold_rows(rng, messages):
    """Return the feed on one MoldUDP64 line, or on A and B.

    With two lines, each has losses that the other makes good. A may die, and B may begin late.
    """
    packets = []
    start = 0
    while start < len(messages):
        size = rng.randint(1, 6)
        packets.append((start + 1, messages[start : start + size]))
        start += size
    if rng.random() < 0.25:
        return [(first, datagram(first, payload, id=first)) for first, payload in packets]
    b_begins = rng.choice([0, 0, rng.randrange(len(packets))])
    a_ends = rng.choice([len(packets), rng.randint(max(1, b_begins), len(packets))])
    b_lag = rng.choice([0.5, 3, 20])
    loss = rng.choice([0, 0.05, 0.3])
    rows = []
    for index, (first, payload) in enumerate(packets):
        groups = []
        if index < a_ends:
            groups.append(GROUP_A)
        if index >= b_begins:
            groups.append(GROUP_B)
        if len(groups) == 2 and index > 0 and rng.random() < loss:
            groups.remove(rng.choice(groups))
        for group in groups:
            when = first + b_lag if group == GROUP_B else first
            rows.append((when, datagram(first, payload, group, id=index)))
    return rows


def _soup_rows(rng, messages):
    """Return the feed on three connections in turn, to either server. Each may repeat messages."""
    rows = []
    start = 0
    ends = sorted([*rng.sample(range(9, len(messages)), 2), len(messages)])
    for number, end in enumerate(ends):
        link = ConnectionFrames(rng.choice([PRIMARY, BACKUP]), 40_000 + number)
        first = rng.choice([start, start, max(0, start - 5), 0])
        frames = link.login(first + 1) + link.serve(messages[first:end], rng.choice([33, 700]))
        if rng.random() < 0.5:
            frames += link.close()
        for index, frame in enumerate(frames):
            rows.append((start + (end - start) * index / len(frames), frame))
        start = end
    return rows


def _foreign_rows(rng, count):
    """Return traffic that is no part of the feed, spread over a feed of `count` messages."""
    orders = ConnectionFrames(("192.0.2.1", 15000), 50_000)
    session = rng.choice(["TODAY", "OTHER"])
    frames = [
        *wires.line([last_sale(n) for n in range(300)], ("233.252.0.7", 26400), session),
        *orders.login(),
        *orders.ask(ouch50.encode(ouch50.EnterOrder(1, "B", 1, "ABC", 1))),
        wires.udp(b"not a feed", ("192.0.2.53", 53)),
        wires.ip(b"\x08\0ping", protocol=1),
    ]
    return [(index * count / len(frames) - 1, frame) for index, frame in enumerate(frames)]


def _as_a_tap_sees(rng, frames):
    """Return the frames wrapped in tags or tunnels, and perhaps fragmented or doubled."""
    if rng.random() < 0.2:
        frames = [
            fragment
            for index, frame in enumerate(frames)
            for fragment in wires.fragments(frame, index, 128)
        ]
    if rng.random() < 0.2:  # A mirror of both sides of a switch
        frames = [frame for frame in frames for _ in range(2)]
    wrappers = rng.sample(sorted(WRAPPERS), rng.choice([1, 1, 2]))
    frames = [WRAPPERS[rng.choice(wrappers)](frame, index) for index, frame in enumerate(frames)]
    frames.insert(rng.randrange(len(frames)), ARP_FRAME)
    return frames


def _as_files(rng, frames):
    """Return the frames as one file or several, in random formats and in no order."""
    rows = wires.stamped(frames, rng.choice([1000, 10**6, 10**7]))
    cuts = sorted([0, *rng.sample(range(len(rows)), rng.choice([0, 1, 4])), len(rows)])
    shares = [rows[start:end] for start, end in pairwise(cuts)]
    is_joined = rng.random() < 0.3
    if not is_joined and rng.random() < 0.3:  # A file for each port of the tap
        shares = [share[port::2] for share in shares for port in (0, 1)]
    files = []
    for share in shares:
        container = rng.choice([wires.pcap_of, wires.pcapng_of])
        files.append(container(share, order=rng.choice("<>")))
    if is_joined:
        files = [b"".join(files)]
    files = [rng.choice(COMPRESSORS)(file) for file in files]
    rng.shuffle(files)
    return files


def messy_capture(seed, count=400):
    """Return a clean feed's messages, the files of a messy capture of it, and their frame count."""
    rng = random.Random(seed)
    messages = clean_feed(rng, count)
    make_rows = rng.choice([_mold_rows, _mold_rows, _soup_rows])
    rows = make_rows(rng, messages)
    foreign_rows = _foreign_rows(rng, count)
    if rng.random() < 0.6:
        rows += foreign_rows
    rows.sort(key=lambda row: row[0])
    frames = _as_a_tap_sees(rng, [frame for _, frame in rows])
    return messages, _as_files(rng, frames), len(frames)
