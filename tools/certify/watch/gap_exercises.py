"""The exercises on MoldUDP64: packets are lost on every line, and must be asked for again."""

from decimal import Decimal

import trio

from ....gateway.config.commands import SetSpeed
from ....gateway.config.faults import ClearFaults, Fault, Impair, Regroup
from ....gateway.network.mold import HEARTBEAT_SECONDS
from ...harness.services import GLIMPSE, ITCH, MOLD
from .house_orders import make_feed_messages
from .session import DrillSession

EVERY_PACKET = Decimal(100)  # As a percentage
REPAIR_TIMEOUTS = 2  # Times `--timeout`, since MoldUDP64 gives no figure for when to ask again


async def lose_packets(session: DrillSession, services: list[str]) -> None:
    """Lose some packets, and go on sending, so that the next packet shows the gap."""
    await _grade_gap(session, "gap")


async def lose_last_packets(session: DrillSession, services: list[str]) -> None:
    """Lose some packets and send no more, so that only a heartbeat shows the gap."""
    await _grade_gap(session, "tail-gap", shows_by_heartbeat=True)


async def lose_repair(session: DrillSession, services: list[str]) -> None:
    """Make a gap, and lose the first reply to a re-request too."""
    await _grade_gap(session, "lost-repair", Impair("rerequest", loss=EVERY_PACKET, count=1))


async def shorten_repair(session: DrillSession, services: list[str]) -> None:
    """Make a gap, and answer each re-request with only a part of what it asks for."""
    await _grade_gap(session, "partial-repair", Regroup(overlap=2, most=1))


async def repeat_packets(session: DrillSession, services: list[str]) -> None:
    """Double and reorder packets, then make a gap.

    A program that has miscounted will ask for the wrong messages, or for none.
    """
    for fault in (Impair(duplicate=EVERY_PACKET), Impair(reorder=EVERY_PACKET)):
        await session.run(fault)
        await make_feed_messages(session, order_count=4)
        await session.clear_faults()
    await make_feed_messages(session, order_count=1)
    await _grade_gap(session, "repeated-packets")


async def _grade_gap(
    session: DrillSession,
    check: str,
    repair_fault: Fault | None = None,
    *,
    shows_by_heartbeat: bool = False,
) -> None:
    """Lose some messages, and pass the check if the program recovers them.

    Later messages show the program the gap, unless it `shows_by_heartbeat` alone. `repair_fault`
    acts on the replies to its re-requests.
    """
    grades = session.grades
    observer = session.observer
    if check != "gap" and grades.has_failed("gap", MOLD):
        grades.mark_not_seen(check, MOLD, "it fills no gap at all")
        return
    began = trio.current_time()
    await session.run(SetSpeed(Decimal(0)))
    await session.sleep(HEARTBEAT_SECONDS / 5)  # So that no earlier repair is taken for this one
    requests_before = len(observer.re_requests)
    gap = await _lose_some_messages(session)
    seconds = REPAIR_TIMEOUTS * session.timeouts.step
    if shows_by_heartbeat:
        seconds += 2 * HEARTBEAT_SECONDS
    else:
        await session.clear_faults()
        if repair_fault:
            await session.run(repair_fault)
        await make_feed_messages(session, order_count=1)

    def has_logged_in_instead() -> bool:
        return any(login.at >= began for login in observer.logins[GLIMPSE] + observer.logins[ITCH])

    def has_recovered() -> bool:
        return gap <= observer.repaired or has_logged_in_instead()

    with trio.move_on_after(seconds):
        while not await session.wait_until(has_recovered, HEARTBEAT_SECONDS):
            if shows_by_heartbeat:
                _let_one_heartbeat_through(session)
    await session.clear_faults()
    await session.run(SetSpeed(Decimal(1)))

    span = f"messages {min(gap):,} to {max(gap):,}"
    missing = gap - observer.repaired
    if not missing:
        grades.mark_passed(check, MOLD, f"it asked for {span}")
    elif has_logged_in_instead():
        grades.mark_passed(check, MOLD, f"it logged in over SoupBinTCP on missing {span}")
    else:
        if requests := len(observer.re_requests) - requests_before:
            observed = (
                f"{requests:,} requests in {seconds:g} s, which never brought {min(missing):,}"
            )
        elif observer.re_requests:
            observed = f"no request in {seconds:g} s"
        else:
            observed = f"no request in {seconds:g} s. Does it know the `rerequest` port?"
        grades.mark_failed(check, MOLD, f"re-requests for {span}", observed)


async def _lose_some_messages(session: DrillSession) -> set[int]:
    """Start to lose every packet, make a few messages, and return their numbers."""
    feed = session.exchange.feed
    first = feed.last + 1
    await session.run(Impair(loss=EVERY_PACKET))
    await make_feed_messages(session)
    return set(range(first, feed.last + 1))


def _let_one_heartbeat_through(session: DrillSession) -> None:
    """Send a heartbeat, but go on losing all other packets.

    Otherwise the messages that the program's own orders make would show it the gap.
    """
    faults = session.exchange.faults
    faults.run(ClearFaults())
    session.market.server.mold.send_heartbeat()
    faults.run(Impair(loss=EVERY_PACKET))
