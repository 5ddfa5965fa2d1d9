"""What coverage-guided fuzzing aims at. `make fuzz` runs this file under atheris."""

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
    """Whatever decodes must encode to the same bytes, and be printable."""
    from haltcross.gateway.translation.describe import describe_bytes
    from haltcross.protocol import mold, soup
    from haltcross.protocol.captures.detect import DECODERS
    from haltcross.protocol.codec import encode
    from haltcross.protocol.errors import PeerError

    for (protocol, inbound), decode in DECODERS.items():
        assert describe_bytes(protocol, inbound, data).isprintable()
        with suppress(PeerError):
            message = decode(data)
            is_padded = (
                protocol == "soup" or data[:1] == b"G"
            )  # Their padding may be on either side.
            assert decode(encode(message)) == message and (is_padded or encode(message) == data)
    with suppress(PeerError):
        mold.Receiver().receive(data)
    with suppress(PeerError):
        list(soup.ServerSession().receive(data))
    with suppress(PeerError):
        list(soup.ClientSession(soup.LoginRequest("A", "B")).receive(data))


def captures(data):
    from haltcross.protocol.captures import Batch, CaptureError, CaptureReader
    from haltcross.protocol.captures.feed import single_feed
    from haltcross.tools.captures.auditor import Auditor
    from haltcross.tools.captures.formats import line
    from haltcross.tools.captures.selection import decoded

    with suppress(CaptureError):
        items = list(CaptureReader([data]))
        for item in items:
            if isinstance(item, Batch) and item.protocol != "http":
                assert all(line(each).isprintable() for each in decoded(item))
        list(Auditor().audit(single_feed(items)))


def journal(data):
    """As a file, and as the entries behind true checksums."""
    from haltcross.gateway.sequencing.entries import Entry
    from haltcross.gateway.sequencing.journal_file import JournalError, read_records
    from haltcross.gateway.sequencing.rerun import Rerun
    from haltcross.gateway.sequencing.sequencer import Sequencer

    with suppress(JournalError):
        list(read_records(io.BytesIO(data), "journal"))
    rerun = Rerun(Sequencer(market()))
    with suppress(ValueError, LookupError):  # The journal reports these as damage.
        rerun.repeat(Entry.decode(data), 2)
    if rerun.bug:
        raise rerun.bug


def _as_file(data, read):
    """A file that people write may be refused, but only with a cause."""
    from haltcross.engine.errors import CommandError

    with TemporaryDirectory() as folder:
        (path := Path(folder, "input.toml")).write_bytes(data)
        try:
            read(path)
        except CommandError as error:
            assert str(error), "a refusal names no cause"


def scenarios(data):
    from haltcross.gateway.config.text import read_text
    from haltcross.gateway.config.toml import parse_toml
    from haltcross.gateway.scenario_loader import read_scenario
    from haltcross.gateway.sequencing.entries import fingerprint
    from haltcross.gateway.sequencing.sequencer import Sequencer

    def run(path):
        table = parse_toml(read_text(path, "input"), "input")
        scenario = read_scenario(table | {"capture": None, "symbols_file": None, "flow": None})
        fingerprint(scenario)
        Sequencer(scenario).advance(scenario.start, 300)

    _as_file(data, run)


def cases(data):
    from haltcross.tools.certify.suite.cases import load_trials

    if b"capture" not in data and b"symbols_file" not in data:  # They would lead to other files.
        _as_file(data, lambda path: load_trials([path], 1))


def symbols(data):
    from haltcross.gateway.scenario_loader import read_scenario

    _as_file(data, lambda path: read_scenario({"symbols_file": str(path)}))


@cache
def market():
    from haltcross.gateway.scenario_loader import read_scenario

    return read_scenario({"start": "23:00", "symbols": [{"symbol": "ABC", "previous_close": 100}]})


def corpus(target):
    """Well-formed inputs to start from."""
    import gzip
    import lzma

    from haltcross.gateway.config.commands import read_command
    from haltcross.gateway.sequencing.entries import Entry, encode_command
    from haltcross.gateway.sequencing.journal_file import frame
    from haltcross.protocol.captures.files.writing import pcapng_opening, pcapng_packet
    from haltcross.tools.fuzz.cases.catalogue import Catalogue
    from support import frames
    from support.live import login_packet

    if target is symbols:
        return SYMBOL_LISTS
    if target is scenarios:
        return [path.read_bytes() for path in sorted(FIXTURES.glob("scenarios/*.toml"))]
    if target is cases:
        texts = (path.read_bytes() for path in sorted(FIXTURES.glob("certification/*.toml")))
        found = (b"[[case]]" + each for text in texts for each in text.split(b"[[case]]")[1:])
        return [each for each in found if b"each" not in each or len(each) < 400]
    acts = [
        a
        for role in ("client", "gateway")
        for n in range(12)
        for a in Catalogue(role, 1).case(n).acts
    ]
    messages = list(
        {(a.port, a.data[:1], len(a.data)): a for a in acts if a.kind == "message"}.values()
    )
    feed = [act.data for act in messages if act.port == "itch"]
    if target is codecs:
        return [act.data for act in messages] + [
            login_packet(),
            bytes(frames.mold(1, feed[:3]).data),
        ]
    if target is journal:
        commands = [{"command": "order", "symbol": "ABC", "side": "buy", "shares": 1, "price": 1}]
        commands += [{"command": "halt", "symbol": "ABC"}, {"command": "add_symbol", "symbol": "N"}]
        bodies = [(b"C", encode_command(read_command(each))) for each in commands]
        bodies += [(b"O", [act.port.encode(), b"BOB", b"", act.data]) for act in messages[-12:]]
        entries = [Entry(kind, 36_000 * 10**9, 0, parts).encode() for kind, parts in bodies]
        return [*entries, b"haltcross journal 1\n" + b"".join(map(frame, entries[:3]))]
    stream = frames.blocks([b"A     TODAY%20d" % 1]) + frames.blocks(feed, b"S")
    segments = [frames.tcp(0, b"", 0x12), frames.tcp(1, stream[:99]), frames.tcp(100, stream[99:])]
    segments += [frames.mold(1, feed[:4]), frames.mold(7, feed[4:])]
    found = [frames.pcap(segments), frames.pcap(segments, "cooked", 6), frames.blocks(feed)]
    found += [
        pcapng_opening([b"a"]) + b"".join(pcapng_packet(1, frames.frame(s)) for s in segments)
    ]
    return [
        *found,
        b"".join(b"\0\0" + m for m in feed),
        gzip.compress(found[2]),
        lzma.compress(found[0]),
    ]


TARGETS = codecs, captures, journal, scenarios, cases, symbols

if __name__ == "__main__":
    import atheris

    logging.disable(logging.CRITICAL)
    name, folder, *options = sys.argv[1:]
    [target] = [each for each in TARGETS if each.__name__ == name]
    Path(folder).mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["haltcross"]):
        for number, data in enumerate(corpus(target)):
            Path(folder, str(number)).write_bytes(data)
            target(data)
    atheris.Setup([sys.argv[0], folder, f"-artifact_prefix={folder}-", *options], target)
    atheris.Fuzz()
