"""Runs the same work with the compiled scanner and without it, and makes feeds to run it on.

`make fuzz` uses this too, so it imports pytest only where a test has to be skipped.
"""

import os
from contextlib import contextmanager

from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, scanner
from haltcross.protocol.captures.ledger import Tally
from haltcross.tools.captures.auditor import Auditor
from support.wires import reader_of

SECOND = 10**9
SYMBOLS = ["AAP", "AAPL", "ABC", "Z", ""]
LOCATES = [10, 19, 0x4100, 0xFFFF, 7]  # Of those symbols, until the feed changes them


def compiled_scanner():
    """Return the compiled module. If it is missing, skip the test, or fail it in CI."""
    import pytest

    from support.needs import missing

    if os.environ.get(scanner.PURE_PYTHON_VARIABLE) and not scanner.is_compiled:
        pytest.skip("this run is of the Python scanner alone")
    if not scanner.is_compiled:
        missing(f"the scanner in use is {scanner.describe()}")
    return scanner.compiled


@contextmanager
def python_scanner():
    """Turn the compiled scanner off for a while."""
    was_compiled = scanner.is_compiled
    scanner.is_compiled = False
    try:
        yield
    finally:
        scanner.is_compiled = was_compiled


def same_by_both(work):
    """Return what `work()` gives, once both scanners have given the same."""
    if not scanner.is_compiled:
        compiled_scanner()
    by_compiled = work()
    with python_scanner():
        by_python = work()
    assert by_compiled == by_python
    return by_compiled


def batches_and_ledger(files, **options):
    """Return each batch in full, each notice, and the ledger's counts."""
    reader = reader_of(*files, **options)
    rows = []
    for item in reader:
        if isinstance(item, Batch):
            times = [item.time_at(index) for index in range(len(item.messages))]
            item = item._replace(messages=list(item.messages), times=times)
        rows.append(item)
    tallies = reader.ledger.frames, reader.ledger.messages
    return rows, [(tally.found, tally.used, +tally.left_out) for tally in tallies]


def audit_in_full(items):
    """Return an audit's findings, and all that it says it checked and left out."""
    tally = Tally("messages")
    auditor = Auditor(tally)
    return list(auditor.audit(items)), auditor.checked, auditor.left_out(), tally.left_out


def unruly_feed(rng, count):
    """Return ITCH that is mostly orders, and now and then breaks each assumption about a feed.

    Books cross, stocks trade while halted, references are reused or belong to other stocks, locates
    change hands, time goes back, and some messages are malformed or unknown.
    """
    oddness = rng.choice([0, 0.002, 0.03])
    locates = dict(zip(SYMBOLS, LOCATES, strict=True))
    references = {symbol: [0] for symbol in SYMBOLS}
    base = rng.choice([0, 2**32 - 50, 2**64 - 1 - count])
    time = rng.choice([9.4, 12, 15.9]) * 3600 * SECOND
    messages = []

    def usually(usual, *odd):
        return rng.choice(odd) if rng.random() < oddness else usual

    for number in range(count):
        time = int(time) + usually(rng.choice([0, 1, 10**7, SECOND]), -SECOND, -61 * SECOND)
        symbol = usually(rng.choice(SYMBOLS[:-1]), "")
        header = usually(locates[symbol], 0, *LOCATES), 0, max(0, time)
        earlier = rng.choice(references[usually(symbol, *SYMBOLS)][-20:])
        reference = usually(base + number, earlier)
        side = usually(rng.choice("BS"), "?")
        ticks = rng.choice([1, 2, 3, 50, 50, 50, -2]) if rng.random() < 0.1 else rng.randint(9, 99)
        price = usually(10**6 - 100 * ticks if side == "B" else 10**6 + 100 * ticks, 0, 2**32 - 1)
        shares = usually(rng.choice([10, 100]), 0, 2**32 - 1)
        order = reference, side, shares, symbol, price
        common = [itch.AddOrder(*header, *order), itch.OrderDelete(*header, earlier)]
        less_common = [
            itch.AddOrderWithMpid(*header, *order, "FIRM"),
            itch.OrderReplace(*header, earlier, reference, shares, price),
            itch.OrderExecuted(*header, earlier, shares, number),
            itch.OrderExecutedWithPrice(*header, earlier, shares, number, rng.choice("YN"), price),
            itch.OrderCancel(*header, earlier, shares),
            itch.Trade(*header, *order, number),
        ]
        cross_type = usually(rng.choice("OCH"), "?")
        prices = [rng.choice([0, 10**6, 2 * 10**6]) for _ in range(3)]
        rare = [
            *[
                itch.TradingAction(*header, symbol, usually(state, "?"), " ", "T1")
                for state in "TTH"
            ],
            itch.OperationalHalt(*header, symbol, "Q", rng.choice("HTT")),
            itch.Noii(*header, shares, 2, rng.choice("BSN"), symbol, *prices, cross_type, "L"),
            itch.CrossTrade(*header, shares, symbol, price, number, cross_type),
            itch.MwcbStatus(0, 0, header[2], "1"),
        ]
        message = rng.choice(rng.choices([common, less_common, rare], [12, 6, 2])[0])
        if isinstance(message, itch.AddOrder | itch.OrderReplace):
            references[symbol].append(reference)
        data = itch.encode(message)
        if rng.random() < 0.1:
            data = usually(data, data[:-1], data + b"!", b"z" + data[1:])
            locates[symbol] = usually(locates[symbol], *LOCATES, 99)
        messages.append(data)
    return messages
