"""The command `haltcross replay`."""

import logging
from typing import Annotated

import typer

from ..terminal import stop_signals
from . import options
from .collector import short_pauses
from .logs import logging_to_stderr
from .options import read_time, split_commas


def replay(
    files: options.Capture,
    speed: Annotated[str, typer.Option(metavar="N or max", help="Times the original pace.")] = "1",
    rate: Annotated[
        str | None,
        typer.Option(metavar="N", help="Messages a second, in place of the original pace."),
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    catch_up: Annotated[
        bool,
        typer.Option("--catch-up", help="Send what is before --from at once."),
    ] = False,
    symbol: options.Symbols = None,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat for ever.")] = False,
    max_gap: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="Cut idle gaps to this."),
    ] = None,
    mold: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST:PORT", help="Send MoldUDP64 here too."),
    ] = None,
    exit_at_end: Annotated[
        bool,
        typer.Option("--exit", help="Stop once every reader has it all."),
    ] = False,
    orders: Annotated[
        bool,
        typer.Option(
            "--orders",
            help="Run its OUCH requests on a fresh exchange. Exits with 1 if the replies differ.",
        ),
    ] = False,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD", help="With --orders, do not compare this field."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="FILE or NAME", help="Its logins and ports; with --orders, its market."
        ),
    ] = None,
    capture_port: Annotated[
        list[int] | None, typer.Option(metavar="NUMBER", help="Read only the traffic of this port.")
    ] = None,
    address: options.Addresses = None,
    any_ports: options.AnyPorts = False,
    port: options.PortChoices = None,
    ready_file: options.ReadyFile = None,
    host: options.Host = "127.0.0.1",
    token: options.Token = None,
    quiet: options.Quiet = False,
) -> None:
    """Serve a capture's ITCH byte for byte, or run its orders again."""
    from ..terminal.serving import prepare_to_serve

    if orders:  # A verdict that was cut short must not exit with 0.
        stop_signals.stop_at_once()
    else:
        prepare_to_serve(ready_file)
    import trio
    from msgspec.structs import replace

    from ...engine.errors import InvalidError
    from ...engine.times import NEVER
    from ...engine.values import Duration
    from ...gateway.captures.files import CaptureFile
    from ...gateway.captures.replay_groups import Rate, ReplayOptions
    from ...gateway.config.commands import SpeedOrMax
    from ...gateway.config.scenario import Scenario
    from ...gateway.config.tables import keys, read_value
    from ...gateway.scenario_loader import load_scenario
    from ..captures.replay import serve_replay
    from ..terminal.progress import showing_progress
    from .port_choices import choose_ports

    capture = CaptureFile(files, ports=capture_port or (), hosts=options.read_hosts(address))
    given_scenario = load_scenario(scenario) if scenario else None
    if orders:
        feed_options = {
            "--speed": speed != "1", "--from": start, "--to": end, "--catch-up": catch_up,
            "--symbol": symbol, "--loop": loop, "--max-gap": max_gap, "--mold": mold,
            "--rate": rate,
        }  # fmt: skip
        for name, value in feed_options.items():
            if value:
                raise InvalidError(f"{name} is for serving the feed; --orders runs every request")
        from ..captures.orders.verdict import replay_orders

        with showing_progress():
            difference_count = replay_orders(capture, given_scenario, split_commas(ignore))
            raise typer.Exit(1 if difference_count else 0)
    replay_options = ReplayOptions(
        speed=float(read_value(SpeedOrMax, speed, "replay", "--speed")),
        start=read_time(start, "--from", default=0),
        end=read_time(end, "--to", default=NEVER),
        catch_up=catch_up,
        symbols=tuple(split_commas(symbol)),
        loop=loop,
        gap_max=NEVER if max_gap is None else read_value(Duration, max_gap, "replay", "--max-gap"),
        rate=None if rate is None else read_value(Rate, rate, "replay", "--rate"),
    )
    if rate and (max_gap or replay_options.speed not in (0, 1)):
        other = "--max-gap" if max_gap else "--speed, unless that is 0"
        raise InvalidError(f"--rate sets the pace by itself, so it cannot go with {other}")
    if ignore:
        raise InvalidError("--ignore needs --orders")
    if catch_up and not start:
        raise InvalidError("--catch-up needs --from")
    setup = given_scenario or Scenario()
    mold_lines = read_value(keys(Scenario)["mold"].hint, mold or [], "replay", "--mold")
    ports = choose_ports(setup.ports, port or [], any_ports)
    setup = replace(setup, ports=ports, mold=mold_lines or setup.mold, symbols=())
    with logging_to_stderr(logging.WARNING if quiet else logging.INFO), short_pauses():
        trio.run(serve_replay, setup, capture, replay_options, host, token, ready_file, exit_at_end)
