"""`haltcross decode` and `haltcross audit`."""

import sys
from collections import Counter
from typing import Annotated, Literal

import typer

from .options import Capture, CapturePorts, End, Start, Symbols, listed, read_time


def decode(
    file: Capture,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a message.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="A table of one --type.")] = False,
    summary: Annotated[bool, typer.Option("--summary", help="Counts, gaps and halts.")] = False,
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
    start: Start = None,
    end: End = None,
    port: CapturePorts = None,
    protocol: Annotated[
        Literal["itch50", "ouch50", "ouch42"] | None, typer.Option(help="Override detection.")
    ] = None,
    direction: Annotated[
        Literal["in", "out"] | None,
        typer.Option(help="Whether an OUCH BinaryFILE is of requests (in) or replies (out)."),
    ] = None,
) -> None:
    """Print the OUCH and ITCH messages in a capture."""
    from ...engine.errors import InvalidError
    from ...engine.times import NEVER
    from ...gateway.captures.files import CaptureFile, tell
    from ...gateway.translation.describe import printable
    from ...protocol.captures import Notice
    from ...protocol.message import Unknown
    from ..captures import formats
    from ..captures.selection import Selection, decoded

    if as_json + as_csv + summary > 1:
        raise InvalidError("choose one of --json, --csv and --summary")
    if as_csv and len(listed(types)) != 1:
        raise InvalidError("--csv needs one --type, as in --csv --type A")
    times = read_time(start, "--from", 0), read_time(end, "--to", NEVER)
    wanted = Selection(listed(symbol), listed(types), *times)
    kind = formats.JsonLines if as_json else formats.Csv if as_csv else formats.Lines
    printer = formats.Summary(sys.stdout) if summary else kind(sys.stdout)
    capture = CaptureFile(
        file, protocol, None if direction is None else direction == "in", port or ()
    )
    unknown: Counter[str] = Counter()
    shown = 0

    def warn(text: str) -> None:
        sys.stdout.flush()
        print(f"{capture.name}: {text}", file=sys.stderr)

    for item in capture.items():
        if isinstance(item, Notice):
            if item.kind != "closed" and not (summary and item.kind == "gap"):
                warn(tell(item))
            printer.note(item)
        elif item.protocol != "http":
            for each in decoded(item):
                if isinstance(each.message, Unknown):
                    unknown[f"{item.protocol} {printable(each.data[:1].decode('latin-1'))}"] += 1
                elif wanted(each):
                    printer.show(each)
                    shown += 1
            if capture.size is None:
                sys.stdout.flush()
    printer.finish(capture.reader.format)
    if unknown:
        counts = ", ".join(f"{name}: {count:,}" for name, count in unknown.items())
        warn(f"skipped {unknown.total():,} messages of unknown type ({counts})")
    if not shown:
        hint = "; symbols are in capitals" * any(each != each.upper() for each in listed(symbol))
        warn(f"no message is of the chosen symbols, types and times{hint}")


def audit(file: Capture, port: CapturePorts = None) -> None:
    """Check a capture's ITCH feed against the rules. Exits with 1 if it breaks one."""
    from ...gateway.captures.files import CaptureFile, tell
    from ...gateway.translation.describe import printable, time_of_day
    from ...protocol.captures import Notice
    from ..captures.auditor import Auditor

    capture, auditor, count = CaptureFile(file, ports=port or ()), Auditor(), 0
    for found in auditor.audit(capture.feed()):
        if isinstance(found, Notice):
            print(f"{capture.name}: {tell(found)}", file=sys.stderr)
        else:
            count += 1
            symbol = printable(found.symbol)
            print(f"{time_of_day(found.time)} {symbol}: {found.text} (Rule {found.rule})")
    print(f"{auditor.checked:,} messages checked; violations: {count or 'none'}")
    raise typer.Exit(1 if count else 0)
