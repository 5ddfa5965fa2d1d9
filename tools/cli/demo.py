"""The commands `haltcross demo` and `haltcross scenarios`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from .options import Without, split_commas


def demo(
    name: Annotated[
        str, typer.Argument(metavar="FILE or NAME", help="A shipped scenario, or a scenario file.")
    ] = "news-halt",
    itch: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Only write its feed here, as a BinaryFILE."),
    ] = None,
    without: Without = None,
) -> None:
    """Play a scenario, and show what its clients receive."""
    import trio
    from rich.console import Console

    from ...engine.errors import InvalidError
    from ...gateway.scenario_loader import as_shipped, load_scenario
    from ..demo.feed_file import write_feed
    from ..demo.play import play
    from ..demo.story import Narrator
    from ..terminal.plain_output import escape_controls, raw_stream

    scenario = load_scenario(name)
    # The narration says what the exchange does, so its log stays silent.
    logging.getLogger("haltcross").addHandler(logging.NullHandler())
    is_cut_short = scenario.end is None and not as_shipped(name)
    hint = "It stopped at its last step. The scenario key `end` makes it go on."
    if itch:
        count = write_feed(scenario, itch, split_commas(without))
        summary = f"{itch}: {count:,} messages written"
        print(f"{summary}. {hint}" if is_cut_short else summary, file=sys.stderr)
        return
    if without:
        raise InvalidError("--without needs --itch")
    if not scenario.accounts:
        raise InvalidError(f"{name}: the demo needs an account with which to read the feed")
    console = Console(
        file=raw_stream(sys.stdout), highlight=False, markup=False, emoji=False, soft_wrap=True
    )
    console.print(escape_controls(scenario.description or name), style="bold")
    console.print(
        "Lines with a message letter are decoded from the bytes that a client received.\n"
    )
    narrator = Narrator(console, scenario.start)
    trio.run(play, scenario, narrator.show)
    if narrator.noii_count:
        console.print(
            f"\n{narrator.noii_count:,} NOII messages arrived; only the changes are shown."
        )
    if is_cut_short:
        console.print(hint)
    console.print(
        f"To connect your own client to this market: haltcross serve {escape_controls(name)}"
    )


def scenarios() -> None:
    """List the shipped scenarios. `demo` plays one and `serve` runs it."""
    from ...gateway.scenario_loader import parse_scenario, shipped

    files = shipped()
    width = max(map(len, files)) + 2
    for name, file in files.items():
        scenario = parse_scenario(file.read_text("utf-8"), name)
        print(f"{name:<{width}}{scenario.description}")
