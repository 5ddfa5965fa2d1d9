"""A clean feed, captured as badly as people capture them."""

import bz2
import gzip
import random
from itertools import pairwise

import lz4.frame
import zstandard

from haltcross.protocol import itch, ouch50
from support import wires
from support.wires import BACKUP, GROUP_A, GROUP_B, PRIMARY, WRAPPERS, Connection, datagram

SYMBOLS = ["AAP", "AAPL", "ABC", "XYZ", "Z"]
PACKERS = [bytes, bytes, gzip.compress, bz2.compress, lz4.frame.compress, zstandard.compress]


def clean_feed(rng, count, start=36_000 * 10**9):
    """Of many types. Locates are such as could be mistaken for lengths and letters."""
    locates = dict(zip(SYMBOLS, rng.sample([10, 19, 36, 65, 0x4100, 0x2441], 5), strict=True))
    time, messages = start, [itch.SystemEvent(0, 0, start, "O")]
    numbers = {symbol: [0] for symbol in SYMBOLS}
    for number in range(1, count):
        time += rng.choice([1, 1000, 10**7])
        symbol = rng.choice(SYMBOLS)
        head, old = (locates[symbol], 0, time), rng.choice(numbers[symbol][-30:])
        numbers[symbol].append(number)
        messages.append(
            rng.choice(
                [
                    *[itch.AddOrder(*head, number, rng.choice("BS"), 100, symbol, 10**6 + old)] * 4,
                    *[itch.OrderDelete(*head, old)] * 3,
                    itch.OrderReplace(*head, old, number, 50, 10**6),
                    itch.OrderExecuted(*head, old, 10, number),
                    itch.Noii(*head, 1, 2, "B", symbol, 3, 4, 5, "H", "L"),
                    itch.TradingAction(*head, symbol, rng.choice("TTH"), " ", "T1"),
                    itch.IpoQuotingPeriodUpdate(0, 0, time, symbol, 1, "A", 1),
                    itch.MwcbStatus(0, 0, time, "1"),
                ]
            )
        )
    return [itch.encode(each) for each in messages]


def last_sale(number):
    """Nasdaq Last Sale's trade report has its type after its timestamp."""
    return bytes(2) + number.to_bytes(6) + b"TQABC     Q" + bytes(22)


def _lines(rng, messages):
    """A and B, each with losses that the other makes good. A may die, and B begin late."""
    packets, start = [], 0
    while start < len(messages):
        packets.append((start + 1, messages[start : start + (size := rng.randint(1, 6))]))
        start += size
    if rng.random() < 0.25:
        return [(first, datagram(first, some, id=first)) for first, some in packets]
    b_begins = rng.choice([0, 0, rng.randrange(len(packets))])
    a_ends = rng.choice([len(packets), rng.randint(max(1, b_begins), len(packets))])
    rows, lag, loss = [], rng.choice([0.5, 3, 20]), rng.choice([0, 0.05, 0.3])
    for n, (first, some) in enumerate(packets):
        on = [GROUP_A] * (n < a_ends) + [GROUP_B] * (n >= b_begins)
        if len(on) == 2 and n and rng.random() < loss:
            on.remove(rng.choice(on))
        rows += [(first + lag * (to == GROUP_B), datagram(first, some, to, id=n)) for to in on]
    return rows


def _connections(rng, messages):
    """Each drop is followed by a login to either server, which may ask for some again."""
    rows, start = [], 0
    for number, end in enumerate(sorted([*rng.sample(range(9, len(messages)), 2), len(messages)])):
        link = Connection(rng.choice([PRIMARY, BACKUP]), 40_000 + number)
        first = rng.choice([start, start, max(0, start - 5), 0])
        frames = link.login(first + 1) + link.serve(messages[first:end], rng.choice([33, 700]))
        frames += link.close() * (rng.random() < 0.5)
        rows += [(start + (end - start) * n / len(frames), x) for n, x in enumerate(frames)]
        start = end
    return rows


def _foreign(rng, count):
    orders, session = Connection(("192.0.2.1", 15000), 50_000), rng.choice(["TODAY", "OTHER"])
    frames = [
        *wires.line([last_sale(n) for n in range(300)], ("233.252.0.7", 26400), session),
        *orders.login(),
        *orders.ask(ouch50.encode(ouch50.EnterOrder(1, "B", 1, "ABC", 1))),
        wires.udp(b"not a feed", ("192.0.2.53", 53)),
        wires.ip(b"\x08\0ping", protocol=1),
    ]
    return [(n * count / len(frames) - 1, frame) for n, frame in enumerate(frames)]


def messy_capture(seed, count=400):
    """The clean messages, the files in no order, and how many frames those hold."""
    rng = random.Random(seed)
    messages = clean_feed(rng, count)
    rows = rng.choice([_lines, _lines, _connections])(rng, messages)
    rows += _foreign(rng, count) * (rng.random() < 0.6)
    frames = [frame for _, frame in sorted(rows, key=lambda row: row[0])]
    if rng.random() < 0.2:
        frames = [x for n, each in enumerate(frames) for x in wires.fragments(each, n, 128)]
    if rng.random() < 0.2:  # A mirror of both sides of a switch
        frames = [each for each in frames for _ in range(2)]
    wrappers = rng.sample(sorted(WRAPPERS), rng.choice([1, 1, 2]))
    frames = [WRAPPERS[rng.choice(wrappers)](each, n) for n, each in enumerate(frames)]
    frames.insert(rng.randrange(len(frames)), wires.MAC + b"\x08\x06" + bytes(28))
    rows = wires.stamped(frames, rng.choice([1000, 10**6, 10**7]))
    cuts = sorted([0, *rng.sample(range(len(rows)), rng.choice([0, 1, 4])), len(rows)])
    shares = [rows[a:b] for a, b in pairwise(cuts)]
    is_joined = rng.random() < 0.3
    if not is_joined and rng.random() < 0.3:  # A file for each port of the tap
        shares = [share[n::2] for share in shares for n in (0, 1)]
    files = [
        rng.choice([wires.pcap_of, wires.pcapng_of])(x, order=rng.choice("<>")) for x in shares
    ]
    files = [rng.choice(PACKERS)(each) for each in ([b"".join(files)] if is_joined else files)]
    rng.shuffle(files)
    return messages, files, len(frames)
