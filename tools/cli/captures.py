"""The commands `haltcross decode`, `audit` and `report`.

Each function imports what it needs as it runs, so that the command line starts quickly.
"""

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from .collector import collect_seldom
from .options import (
    Addresses,
    Capture,
    CapturePorts,
    End,
    Start,
    Symbols,
    Without,
    make_folder,
    read_hosts,
    read_time,
    split_commas,
)

if TYPE_CHECKING:
    from ...gateway.captures.files import CaptureFile
    from ..captures.selection import Filters

HEX_CHARACTERS_MAX = 1 << 20
CAPTURE_ARGUMENT = get_args(Capture)[1]  # Its help and metavar, for a command that may lack a file
# Spelt out, since the protocols' descriptions are slow to import. A test holds the two equal.
ProtocolChoice = Literal["itch", "itch50", "ouch50", "ouch42"]


def decode(
    files: Annotated[list[Path] | None, CAPTURE_ARGUMENT] = None,
    pasted: Annotated[
        str | None,
        typer.Option("--hex", metavar="BYTES", help="Explain one message, field by field."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a message.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="A table of one --type.")] = False,
    summary: Annotated[bool, typer.Option("--summary", help="Counts, gaps and halts.")] = False,
    binaryfile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the feed here, as a BinaryFILE.")
    ] = None,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the messages here, as a pcap.")
    ] = None,
    symbol: Symbols = None,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type",
            metavar="TYPES",
            help="Only these: A, AddOrder or itch50:A.",
            show_default=False,
        ),
    ] = None,
    without: Without = None,
    start: Start = None,
    end: End = None,
    port: CapturePorts = None,
    address: Addresses = None,
    protocol: Annotated[
        ProtocolChoice | None,
        typer.Option(help="Override detection. itch and itch50 are the same."),
    ] = None,
    direction: Annotated[
        Literal["in", "out"] | None,
        typer.Option(help="Whether an OUCH BinaryFILE is of requests (in) or replies (out)."),
    ] = None,
) -> None:
    """Print the OUCH and ITCH messages in a capture, or write them to another."""
    from ...engine.errors import InvalidError
    from ...gateway.captures.files import CaptureFile
    from ..captures.selection import PROTOCOL_ALIASES

    protocol_name = PROTOCOL_ALIASES.get(protocol, protocol) if protocol else None
    inbound = None if direction is None else direction == "in"
    formats = as_json, as_csv, summary, binaryfile, pcap
    if pasted is not None:
        if any((*formats, symbol, types, without, start, end, port, address)):
            raise InvalidError("--hex takes no options but --protocol and --direction")
        _explain_hex(pasted, files or [], protocol_name, inbound)
        return
    if not files:
        raise InvalidError("decode needs a FILE, or one message as --hex BYTES")
    if re.fullmatch("([0-9a-fA-F]{2}){9,}", str(files[0])) and not os.path.lexists(files[0]):
        raise InvalidError("there is no such file; to explain a message, put --hex before it")
    if len([chosen for chosen in formats if chosen]) > 1:
        raise InvalidError("choose one of --json, --csv, --summary, --binaryfile and --pcap")
    if as_csv and len(split_commas(types)) != 1:
        raise InvalidError("--csv needs one --type, as in --csv --type A")
    filters = _read_filters(symbol, types, without, start, end)
    capture = CaptureFile(files, protocol_name, inbound, port or (), read_hosts(address))

    no_match = "no message is of the chosen symbols, types and times"
    if any(name != name.upper() for name in filters.symbols):
        no_match += "; symbols are in capitals"
    if start or end:
        no_match += "; times are Eastern, on the 24-hour clock"
    if target := binaryfile or pcap:
        _export(capture, files, filters, target, no_match, as_pcap=pcap is not None)
    else:
        _print_messages(capture, filters, no_match, as_json=as_json, as_csv=as_csv, summary=summary)


def _explain_hex(
    pasted: str, arguments: list[Path], protocol: str | None, inbound: bool | None
) -> None:
    """Print the fields of the message given to --hex, which "-" reads from standard input."""
    from ..reference.explaining import explain, read_hex

    if pasted == "-":
        text = sys.stdin.read(HEX_CHARACTERS_MAX)
    else:  # Without quotes, the shell makes an argument of each byte after the first.
        text = " ".join([pasted, *map(str, arguments)])
    print(*explain(read_hex(text), protocol, inbound), sep="\n")


def _read_filters(
    symbols: list[str] | None,
    types: list[str] | None,
    without: list[str] | None,
    start: str | None,
    end: str | None,
) -> "Filters":
    """Return the filters that `decode`'s options ask for. Raise InvalidError for a bad one."""
    from ...engine.errors import InvalidError
    from ...engine.times import NEVER
    from ..captures.selection import Filters

    filters = Filters(
        symbols=tuple(split_commas(symbols)),
        types=tuple(split_commas(types)),
        without=tuple(split_commas(without)),
        start=read_time(start, "--from", default=0),
        end=read_time(end, "--to", default=NEVER),
    )
    if filters.start > filters.end:
        raise InvalidError(f"--from {start} is after --to {end}")
    filters.passing_letters()  # This refuses an unknown type before any file is opened.
    return filters


def _print_messages(
    capture: "CaptureFile",
    filters: "Filters",
    no_match: str,
    *,
    as_json: bool,
    as_csv: bool,
    summary: bool,
) -> None:
    """Print the chosen messages on standard output, or warn with `no_match` if there are none."""
    from ..captures.decoding import run_decode, warn
    from ..captures.formats import CsvPrinter, LinePrinter, Printer
    from ..captures.json_lines import JsonPrinter
    from ..captures.summary import SummaryPrinter
    from ..terminal.progress import showing_progress

    printer_class: type[Printer] = LinePrinter
    if summary:
        printer_class = SummaryPrinter
    elif as_json:
        printer_class = JsonPrinter
    elif as_csv:
        printer_class = CsvPrinter
    with showing_progress():
        printer = printer_class(sys.stdout)
        run_decode(capture, filters, printer)
        if not printer.count:
            warn(capture, no_match)


def _export(
    capture: "CaptureFile",
    named_files: list[Path],
    filters: "Filters",
    target: Path,
    no_match: str,
    *,
    as_pcap: bool,
) -> None:
    """Write the chosen messages to `target`, as a pcap or a BinaryFILE, and print their count.

    Raise `InvalidError` if `target` is one of the inputs, or with `no_match` if no message is
    chosen. `named_files` are the inputs as they were typed, before any folder was expanded.
    """
    from ...engine.errors import InvalidError
    from ..captures.binaryfile_export import BinaryFileWriter
    from ..captures.decoding import run_decode
    from ..captures.pcap_export import PcapWriter
    from ..captures.saving import open_export, refuse_to_overwrite
    from ..terminal.progress import showing_progress

    with showing_progress():
        inputs = [*map(str, named_files), *(file.name for file in capture.files)]
        refuse_to_overwrite(target, inputs)
        with open_export(target) as file:
            is_pcapng = ".pcapng" in target.suffixes
            writer = PcapWriter(file, is_pcapng=is_pcapng) if as_pcap else BinaryFileWriter(file)
            run_decode(capture, filters, writer)
            if not writer.count:
                raise InvalidError(f"{capture.name}: {no_match}, so {target} is not written")
    print(f"{target}: {writer.count:,} messages written", file=sys.stderr)
    if filters.symbols:
        print("--symbol left out the market-wide messages, such as system events", file=sys.stderr)


def audit(files: Capture, port: CapturePorts = None, address: Addresses = None) -> None:
    """Check a capture's ITCH feed against the rules. Exits with 1 if it breaks one."""
    from ...engine.errors import InvalidError
    from ...gateway.captures.files import CaptureFile, describe_notice
    from ...gateway.translation.describe import printable, time_of_day
    from ...protocol.captures import CaptureNotice
    from ..captures.auditor import Auditor
    from ..captures.coverage import FeedCoverage
    from ..captures.decoding import warn
    from ..terminal.progress import showing_progress

    capture = CaptureFile(files, ports=port or (), hosts=read_hosts(address))
    collect_seldom()
    coverage = FeedCoverage()
    feed = coverage.track(capture.feed())
    violation_count = 0
    auditor = Auditor(capture.ledger.messages)
    with showing_progress():
        for result in auditor.audit(feed):
            if isinstance(result, CaptureNotice):
                warn(capture, describe_notice(result))
            else:
                violation_count += 1
                symbol = printable(result.symbol)
                print(f"{time_of_day(result.time)} {symbol}: {result.text} (Rule {result.rule})")
    capture.ledger.check(auditor.checked)
    left_out = coverage.left_out(capture.ledger) + auditor.left_out()
    if not auditor.checked:
        raise InvalidError(f"{capture.name}: no message could be checked ({'; '.join(left_out)})")
    if left_out or not coverage.is_one_session_from_start:
        print(f"This verdict is on {coverage.description()}.")
    for text in left_out:
        print(f"Not checked: {text}")
    print(f"{auditor.checked:,} messages checked; violations: {violation_count or 'none'}")
    raise typer.Exit(1 if violation_count else 0)


def report(
    files: Capture,
    symbol: Annotated[str, typer.Option("--symbol", metavar="SYMBOL", help="The stock.")],
    folder: Annotated[
        Path, typer.Option("--report", metavar="DIR", help="Where the pages go.")
    ] = Path("capture-report"),
    port: CapturePorts = None,
    address: Addresses = None,
) -> None:
    """Write a page for each halt and cross of one stock in a capture."""
    from ...engine.errors import InvalidError
    from ...gateway.captures.files import CaptureFile
    from ..captures.report import SymbolReport, remove_pages, write_pages
    from ..terminal import stop_signals
    from ..terminal.progress import showing_progress

    stop_signals.stop_at_once(cleanup=lambda: remove_pages(symbol, folder))
    if len(split_commas([symbol])) != 1:
        raise InvalidError("a report is on one --symbol")
    capture = CaptureFile(files, ports=port or (), hosts=read_hosts(address))
    with showing_progress():
        result = SymbolReport(capture, symbol.strip())
    if not result.episodes:
        raise InvalidError(f"{capture.name}: {symbol} has no halt and no cross in {result.covered}")
    make_folder(folder)
    for path, episode in write_pages(result, folder):
        print(f"{path}: {episode.outcome}; findings: {len(episode.findings) or 'none'}")
    for text in result.left_out:
        print(f"Not checked: {text}")
    print(f"{result.checked:,} messages checked; violations: {result.finding_count or 'none'}")
