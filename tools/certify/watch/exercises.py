"""The exercises of a drill, in the order in which they run."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from . import connection_exercises as connections
from . import gap_exercises as gaps
from . import market_exercises as market
from .session import DrillSession


class Exercise(NamedTuple):
    """Something that the drill does to the program, in order to grade one or more checks."""

    title: str
    run: Callable[[DrillSession, list[str]], Awaitable[None]]  # Given the services to do it on
    needs_reconnection: bool = False  # It ends the program's connections, and expects it back.
    # A program that does not come back from this one is spared all others that need it to.
    is_first_drop: bool = False
    allows_giving_up: bool = False  # An exit with any status passes, unless by a crash or a signal.
    ends_session: bool = False  # It closes the connections for good, so a clean exit passes.


# `CHECKS` refers to each exercise by its name here.
EXERCISES = {
    "idle": Exercise("an idle line", market.idle_line),
    "halt": Exercise("a halt", market.halt_stock),
    "pause": Exercise("a pause", market.pause_stock),
    "fill": Exercise("fills", market.fill_orders),
    "reject": Exercise("rejects", market.reject_orders),
    "throttle": Exercise("a throttle", market.throttle_orders),
    "split": Exercise("split packets", connections.split_packets),
    "drop": Exercise(
        "a drop", connections.drop_cleanly, needs_reconnection=True, is_first_drop=True
    ),
    "cut": Exercise(
        "a drop in the middle of a packet", connections.drop_mid_packet, needs_reconnection=True
    ),
    "resend": Exercise(
        "a lost acknowledgement", connections.lose_acknowledgement, needs_reconnection=True
    ),
    "gap": Exercise("a gap", gaps.lose_packets),
    "tail": Exercise("a gap on an idle feed", gaps.lose_last_packets),
    "repeat": Exercise("doubled and reordered packets", gaps.repeat_packets),
    "lose_repair": Exercise("a lost repair", gaps.lose_repair),
    "shorten_repair": Exercise("a partial repair", gaps.shorten_repair),
    "failover": Exercise("a failover", connections.fail_over, needs_reconnection=True),
    "silence": Exercise("a silent server", connections.go_silent, needs_reconnection=True),
    "refuse": Exercise(
        "refused logins", connections.refuse_logins, needs_reconnection=True, allows_giving_up=True
    ),
    "end": Exercise("End of Session", connections.end_session, ends_session=True),
}
