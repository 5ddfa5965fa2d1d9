"""`haltcross decode`, `audit` and `report`."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, Literal, get_args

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
    listed,
    make_folder,
    read_hosts,
    read_time,
)

HEX_MAX = 1 << 20


def decode(
    files: Annotated[list[Path] | None, get_args(Capture)[1]] = None,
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
        Literal["itch", "itch50", "ouch50", "ouch42"] | None,
        typer.Option(help="Override detection. itch and itch50 are the same."),
    ] = None,
    direction: Annotated[
        Literal["in", "out"] | None,
        typer.Option(help="Whether an OUCH BinaryFILE is of requests (in) or replies (out)."),
    ] = None,
) -> None:
    """Print the OUCH and ITCH messages in a capture, or write them to another."""
    from ...engine.errors import InvalidError
    from ...engine.times import NEVER
    from ...gateway.captures.files import CaptureFile
    from ..captures import formats
    from ..captures.binaryfile_export import BinaryFile
    from ..captures.decoding import run_decode, warn
    from ..captures.json_lines import JsonLines
    from ..captures.pcap_export import Pcap
    from ..captures.saving import refuse_to_overwrite, saved
    from ..captures.selection import Filters
    from ..captures.summary import Summary
    from ..terminal.progress import showing_progress

    protocol = "itch50" if protocol == "itch" else protocol
    inbound = None if direction is None else direction == "in"
    if pasted is not None:
        from ..reference.explaining import explain, read_hex

        others = as_json, as_csv, summary, binaryfile, pcap, symbol, types, without, start, end
        if any((*others, port, address)):
            raise InvalidError("--hex takes no options but --protocol and --direction")
        # Without quotes, the shell makes a word of each byte.
        text = (
            sys.stdin.read(HEX_MAX)
            if pasted == "-"
            else " ".join(map(str, [pasted, *(files or ())]))
        )
        print(*explain(read_hex(text), protocol, inbound), sep="\n")
        return
    if not files:
        raise InvalidError("decode needs a FILE, or one message as --hex BYTES")
    if re.fullmatch("([0-9a-fA-F]{2}){9,}", str(files[0])) and not os.path.lexists(files[0]):
        raise InvalidError("there is no such file; to explain a message, put --hex before it")
    if as_json + as_csv + summary + bool(binaryfile) + bool(pcap) > 1:
        raise InvalidError("choose one of --json, --csv, --summary, --binaryfile and --pcap")
    if as_csv and len(listed(types)) != 1:
        raise InvalidError("--csv needs one --type, as in --csv --type A")
    times = read_time(start, "--from", 0), read_time(end, "--to", NEVER)
    if times[0] > times[1]:
        raise InvalidError(f"--from {start} is after --to {end}")
    filters = Filters(tuple(listed(symbol)), tuple(listed(types)), tuple(listed(without)), *times)
    filters.letters()
    capture = CaptureFile(files, protocol, inbound, port or (), read_hosts(address))
    hint = "; symbols are in capitals" * any(each != each.upper() for each in filters.symbols)
    hint += "; times are Eastern, on the 24-hour clock" * bool(start or end)
    nothing = f"no message is of the chosen symbols, types and times{hint}"
    printer: formats.Printer
    with showing_progress():
        if not (target := binaryfile or pcap):
            kind = JsonLines if as_json else formats.Csv if as_csv else formats.Lines
            run_decode(capture, filters, printer := (Summary if summary else kind)(sys.stdout))
            if not printer.count:
                warn(capture, nothing)
            return
        refuse_to_overwrite(target, [*map(str, files), *(each.name for each in capture.files)])
        with saved(target) as file:
            is_pcapng = ".pcapng" in target.suffixes
            printer = Pcap(file, is_pcapng=is_pcapng) if pcap else BinaryFile(file)
            run_decode(capture, filters, printer)
            if not printer.count:
                raise InvalidError(f"{capture.name}: {nothing}, so {target} is not written")
    print(f"{target}: {printer.count:,} messages written", file=sys.stderr)
    if filters.symbols:
        print("--symbol left out the market-wide messages, such as system events", file=sys.stderr)


def audit(files: Capture, port: CapturePorts = None, address: Addresses = None) -> None:
    """Check a capture's ITCH feed against the rules. Exits with 1 if it breaks one."""
    from ...engine.errors import InvalidError
    from ...gateway.captures.files import CaptureFile, tell
    from ...gateway.translation.describe import printable, time_of_day
    from ...protocol.captures import Notice
    from ..captures.auditor import Auditor
    from ..captures.decoding import warn
    from ..captures.scope import Scope
    from ..terminal.progress import showing_progress

    capture = CaptureFile(files, ports=port or (), hosts=read_hosts(address))
    collect_seldom()
    scope, feed, count = Scope(), capture.feed(), 0
    auditor = Auditor(capture.ledger.messages)
    with showing_progress():
        for found in auditor.audit(scope.watching(feed)):
            if isinstance(found, Notice):
                warn(capture, tell(found))
            else:
                count += 1
                symbol = printable(found.symbol)
                print(f"{time_of_day(found.time)} {symbol}: {found.text} (Rule {found.rule})")
    capture.ledger.check(auditor.checked)
    left_out = scope.left_out(capture.ledger) + auditor.left_out()
    if not auditor.checked:
        raise InvalidError(f"{capture.name}: no message could be checked ({'; '.join(left_out)})")
    if left_out or not scope.is_whole:
        print(f"This verdict is on {scope.covered()}.")
    for text in left_out:
        print(f"Not checked: {text}")
    print(f"{auditor.checked:,} messages checked; violations: {count or 'none'}")
    raise typer.Exit(1 if count else 0)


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
    from ..captures.report import Study, remove_pages, write_pages
    from ..terminal import stop_signals
    from ..terminal.progress import showing_progress

    stop_signals.stop_at_once(cleanup=lambda: remove_pages(symbol, folder))
    if len(listed([symbol])) != 1:
        raise InvalidError("a report is on one --symbol")
    capture = CaptureFile(files, ports=port or (), hosts=read_hosts(address))
    with showing_progress():
        study = Study(capture, symbol.strip())
    if not study.episodes.all:
        raise InvalidError(f"{capture.name}: {symbol} has no halt and no cross in {study.covered}")
    make_folder(folder)
    for path, episode in write_pages(study, folder):
        print(f"{path}: {episode.outcome}; findings: {len(episode.findings) or 'none'}")
    for text in study.left_out:
        print(f"Not checked: {text}")
    print(f"{study.checked:,} messages checked; violations: {study.findings or 'none'}")
