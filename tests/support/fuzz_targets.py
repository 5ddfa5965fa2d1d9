"""The targets of coverage-guided fuzzing. `make fuzz` runs this file under atheris.

The product is imported inside each function, so that atheris can instrument it as it loads.
"""

import io
import logging
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

FIXTURES = Path(__file__).parents[2] / "fixtures"
SYMBOL_LISTS = (
    b'Symbol|Name|Market Category|Round Lot|ETF\nABC|A "B|Q|100|N\nFile Creation Time: 0|||',
    b'Ticker;Close;luld_tier\r\nABC;"1.234,50";1\r\nBRK.A;$7;2\r\n',
    "symbol\tprice\tlaunch\tlaunch_price\nNEW\t-\tipo\t1e+01\n".encode("utf-16"),
)


def codecs(data):
    """Fuzz the codecs and sessions. Whatever decodes must be printable, and encode to itself."""
    from haltcross.gateway.translation.describe import describe_bytes
    from haltcross.protocol import mold, soup
    from haltcross.protocol.captures.detect import DECODERS
    from haltcross.protocol.codec import encode
    from haltcross.protocol.errors import PeerError

    for (protocol, inbound), decode in DECODERS.items():
        assert describe_bytes(protocol, inbound, data).isprintable()
        with suppress(PeerError):
            message = decode(data)
            # These may have their padding on either side, so their bytes need not come back.
            is_padded = protocol == "soup" or data[:1] == b"G"
            assert decode(encode(message)) == message and (is_padded or encode(message) == data)
    with suppress(PeerError):
        mold.Receiver().receive(data)
    with suppress(PeerError):
        list(soup.ServerSession().receive(data))
    with suppress(PeerError):
        list(soup.ClientSession(soup.LoginRequest("A", "B")).receive(data))


def captures(data):
    """Fuzz the capture reader, the decoder's output and the auditor."""
    from haltcross.protocol.captures import Batch, CaptureError, CaptureReader
    from haltcross.protocol.captures.feed import single_feed
    from haltcross.tools.captures.auditor import Auditor
    from haltcross.tools.captures.formats import format_line
    from haltcross.tools.captures.selection import decoded

    with suppress(CaptureError):
        items = list(CaptureReader([data]))
        for item in items:
            if isinstance(item, Batch) and item.protocol != "http":
                assert all(format_line(message).isprintable() for message in decoded(item))
        list(Auditor().audit(single_feed(items)))


def scanner(data):
    """Fuzz the compiled scanner, which must agree with the Python one.

    By how they begin, the bytes are a packet file, blocks of ITCH, or a recipe for a feed.
    """
    from haltcross.protocol.captures import Batch, CaptureError, CaptureFlow
    from haltcross.protocol.captures.blocks import as_sequenced_packets, timestamps_in
    from haltcross.protocol.captures.files.pcap import MAGICS
    from haltcross.protocol.captures.records import PackedMessages, length_prefixed
    from haltcross.protocol.captures.symbols import SymbolFilter, of_types
    from support.scanners import audit_in_full, batches_and_ledger, same_by_both

    def as_capture():
        with suppress(CaptureError):
            return batches_and_ledger([data], piece=1500)

    def as_blocks(blocks):
        messages, rest = PackedMessages.leading(blocks)
        times, is_rising = timestamps_in(blocks, 1)
        chosen = SymbolFilter(["A", "B"], keeps_market_wide=len(blocks) % 2 == 0)
        return [
            (list(messages), rest, messages.type_counts(), list(of_types(messages, b"AD"))),
            (list(chosen.pick(messages)), chosen.losses(), messages.between(1, 2**40).data),
            (as_sequenced_packets(blocks), list(times), is_rising),
            audit_in_full([Batch("itch50", False, messages, CaptureFlow("file"), 1)]),
        ]

    if data.startswith(MAGICS):
        same_by_both(as_capture)
    else:
        blocks = data if data.startswith(b"\0") else length_prefixed(_feed_from_recipe(data[:400]))
        same_by_both(lambda: as_blocks(blocks))


def _feed_from_recipe(data):
    """Make a message of every four bytes, with so few stocks and orders that they often meet."""
    from haltcross.protocol import itch

    messages = []
    for kind, first, second, third in zip(*[iter(data)] * 4, strict=False):
        header = first % 4, 0, len(messages) * 10**8 if first < 250 else 0
        symbol = "ABC"[first % 4 - 1] if first < 240 else " AB"[first % 3]
        shares = 10 * (third % 4)
        order = second % 32, "BS"[second // 128], shares, symbol, third // 4
        choices = [
            itch.AddOrder(*header, *order),
            itch.AddOrderWithMpid(*header, *order, "FIRM"),
            itch.OrderDelete(*header, second % 32),
            itch.OrderReplace(*header, second % 32, second // 8, shares, third // 4),
            itch.OrderExecuted(*header, second % 32, shares, 1),
            itch.OrderCancel(*header, second % 32, shares),
            itch.Trade(*header, *order, 1),
            itch.TradingAction(*header, symbol, "TTH?"[second % 4], " ", "T1"),
        ]
        messages.append(itch.encode(choices[kind % len(choices)]))
    return messages


def journal(data):
    """Fuzz the journal: as a whole file, and as one entry that has passed its checksum."""
    from haltcross.gateway.sequencing.entries import JournalEntry
    from haltcross.gateway.sequencing.journal_file import JournalError, read_records
    from haltcross.gateway.sequencing.replayer import JournalReplayer
    from haltcross.gateway.sequencing.sequencer import Sequencer

    with suppress(JournalError):
        list(read_records(io.BytesIO(data), "journal"))
    replayer = JournalReplayer(Sequencer(_journal_scenario()))
    with suppress(ValueError, LookupError):  # The journal reports these as damage.
        replayer.repeat(JournalEntry.decode(data), 2)
    if replayer.bug:
        raise replayer.bug


def _as_file(data, read):
    """Write the bytes to a file and `read` it. That may refuse the file, but must say why."""
    from haltcross.engine.errors import CommandError

    with TemporaryDirectory() as folder:
        path = Path(folder, "input.toml")
        path.write_bytes(data)
        try:
            read(path)
        except CommandError as error:
            assert str(error), "a refusal names no cause"


def scenarios(data):
    """Fuzz the scenario reader, and start a market from whatever it accepts."""
    from haltcross.gateway.config.journal_header import fingerprint
    from haltcross.gateway.config.text import read_text
    from haltcross.gateway.config.toml import parse_toml
    from haltcross.gateway.scenario_loader import read_scenario
    from haltcross.gateway.sequencing.sequencer import Sequencer

    def run(path):
        table = parse_toml(read_text(path, "input"), "input")
        scenario = read_scenario(table | {"capture": None, "symbols_file": None, "flow": None})
        fingerprint(scenario)
        Sequencer(scenario).advance(scenario.start, 300)

    _as_file(data, run)


def cases(data):
    """Fuzz the reader of certification cases."""
    from haltcross.tools.certify.suite.cases import load_trials

    if b"capture" not in data and b"symbols_file" not in data:  # They would lead to other files.
        _as_file(data, lambda path: load_trials([path], 1))


def symbols(data):
    """Fuzz the reader of symbol lists."""
    from haltcross.gateway.scenario_loader import read_scenario

    _as_file(data, lambda path: read_scenario({"symbols_file": str(path)}))


@cache
def _journal_scenario():
    from haltcross.gateway.scenario_loader import read_scenario

    return read_scenario({"start": "23:00", "symbols": [{"symbol": "ABC", "previous_close": 100}]})


def corpus(target):
    """Return well-formed inputs for a target, from which the fuzzer starts."""
    if target is symbols:
        return SYMBOL_LISTS
    if target is scenarios:
        return [path.read_bytes() for path in sorted(FIXTURES.glob("scenarios/*.toml"))]
    if target is cases:
        return _case_corpus()
    if target is codecs:
        return _codec_corpus()
    if target is journal:
        return _journal_corpus()
    if target is scanner:
        return _scanner_corpus()
    return _capture_corpus()


def _case_corpus():
    """Return each shipped certification case alone, except long ones that expand into several."""
    tables = []
    for path in sorted(FIXTURES.glob("certification/*.toml")):
        _, *bodies = path.read_bytes().split(b"[[case]]")
        tables += [b"[[case]]" + body for body in bodies]
    return [table for table in tables if b"each" not in table or len(table) < 400]


def _sample_message_acts():
    """Return the acts of the fuzzer's first cases that send a message, one per type and length."""
    from haltcross.tools.fuzz.cases.catalogue import Catalogue

    distinct = {}
    for role in ("client", "gateway"):
        for number in range(12):
            for act in Catalogue(role, 1).case(number).acts:
                if act.kind == "message":
                    distinct[act.port, act.data[:1], len(act.data)] = act
    return list(distinct.values())


def _itch_messages(acts):
    return [act.data for act in acts if act.port == "itch"]


def _codec_corpus():
    """Return application messages, a SoupBinTCP login and a MoldUDP64 packet."""
    from support import frames
    from support.live import login_packet

    acts = _sample_message_acts()
    mold_packet = bytes(frames.mold(1, _itch_messages(acts)[:3]).data)
    return [*(act.data for act in acts), login_packet(), mold_packet]


def _journal_corpus():
    """Return single journal entries of commands and of orders, and one short journal file."""
    from haltcross.gateway.config.commands import read_command
    from haltcross.gateway.sequencing.entries import JournalEntry, encode_command
    from haltcross.gateway.sequencing.journal_file import frame

    commands = [
        {"command": "order", "symbol": "ABC", "side": "buy", "shares": 1, "price": 1},
        {"command": "halt", "symbol": "ABC"},
        {"command": "add_symbol", "symbol": "N"},
    ]
    bodies = [(b"C", encode_command(read_command(command))) for command in commands]
    for act in _sample_message_acts()[-12:]:
        bodies.append((b"O", [act.port.encode(), b"BOB", b"", act.data]))
    entries = [JournalEntry(kind, 36_000 * 10**9, 0, parts).encode() for kind, parts in bodies]
    return [*entries, b"haltcross journal 1\n" + b"".join(map(frame, entries[:3]))]


def _scanner_corpus():
    """Return a feed whose packets have the same headers, on A and B lines and in both formats."""
    from support import frames, wires

    feed = [frames.add(number) for number in range(1, 21)]
    a_line = wires.line(feed, size=1)
    b_line = wires.line(feed, wires.GROUP_B, size=1)
    both = [frame for pair in zip(a_line, b_line, strict=True) for frame in pair]
    del both[1]  # A B line that repeats message 1 is kept off the fast path for a long time.
    return [
        wires.pcap_of(wires.stamped(both)),
        wires.pcapng_of(wires.stamped(a_line + b_line[1:]), order=">"),
        frames.blocks(feed),
        bytes(range(1, 256)),
    ]


def _capture_corpus():
    """Return one short feed in several file formats."""
    import gzip
    import lzma

    from haltcross.protocol.captures.files.writing import pcapng_opening, pcapng_packet
    from support import frames

    feed = _itch_messages(_sample_message_acts())
    stream = frames.blocks([b"A     TODAY%20d" % 1]) + frames.blocks(feed, b"S")
    segments = [frames.tcp(0, b"", 0x12), frames.tcp(1, stream[:99]), frames.tcp(100, stream[99:])]
    segments += [frames.mold(1, feed[:4]), frames.mold(7, feed[4:])]
    pcap = frames.pcap(segments)
    binaryfile = frames.blocks(feed)
    pcapng_packets = b"".join(pcapng_packet(1, frames.frame(segment)) for segment in segments)
    return [
        pcap,
        frames.pcap(segments, "cooked", 6),
        binaryfile,
        pcapng_opening([b"a"]) + pcapng_packets,
        b"".join(b"\0\0" + message for message in feed),
        gzip.compress(binaryfile),
        lzma.compress(pcap),
    ]


TARGETS = codecs, captures, scanner, journal, scenarios, cases, symbols

if __name__ == "__main__":
    import atheris

    logging.disable(logging.CRITICAL)
    name, folder, *options = sys.argv[1:]
    [target] = [function for function in TARGETS if function.__name__ == name]
    if target is scanner:
        import support.sanitized  # noqa: F401
    Path(folder).mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["haltcross"]):
        for number, data in enumerate(corpus(target)):
            Path(folder, str(number)).write_bytes(data)
            target(data)
    atheris.Setup([sys.argv[0], folder, f"-artifact_prefix={folder}-", *options], target)
    atheris.Fuzz()
