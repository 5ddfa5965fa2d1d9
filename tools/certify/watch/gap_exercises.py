"""The exercises on MoldUDP64: packets are lost on every line, and must be asked for."""

from collections.abc import Awaitable, Callable
from decimal import Decimal

import trio

from ....gateway.config.commands import SetSpeed
from ....gateway.config.faults import ClearFaults, Fault, Impair, Regroup
from ....gateway.network.mold import HEARTBEAT_SECONDS
from .market_exercises import stir
from .session import Floor

ALL = Decimal(100)
STEPS = 2  # Times `--timeout`, since MoldUDP64 gives no figure for when to ask again
NEVER_ASKS = "it fills no gap at all"


def _beat_alone(floor: Floor) -> None:
    """Only a heartbeat gets through, or the program's own orders would show it the gap."""
    faults = floor.exchange.faults
    faults.run(ClearFaults())
    floor.stage.server.mold.send_heartbeat()
    faults.run(Impair(loss=ALL))


async def _lose(
    floor: Floor, check: str, fault: Fault | None = None, *, is_tail: bool = False
) -> None:
    if check != "gap" and floor.grades.has_failed("gap", "mold"):
        floor.grades.not_seen(check, "mold", NEVER_ASKS)
        return
    feed, observer, began = floor.exchange.feed, floor.observer, trio.current_time()
    await floor.run(SetSpeed(Decimal(0)))
    await floor.pause(HEARTBEAT_SECONDS / 5)  # So that an earlier repair is not taken for this one
    first, asked = feed.last + 1, len(observer.re_requests)
    await floor.run(Impair(loss=ALL))
    await stir(floor)
    gap = set(range(first, feed.last + 1))
    if not is_tail:
        await floor.mend()
        if fault:
            await floor.run(fault)
        await stir(floor, 1)

    def has_rejoined() -> bool:
        return any(x.at >= began for each in ("glimpse", "itch") for x in observer.visits[each])

    seconds = STEPS * floor.patience.step + 2 * HEARTBEAT_SECONDS * is_tail
    with trio.move_on_after(seconds):
        while not await floor.wait(
            lambda: gap <= observer.repaired or has_rejoined(), HEARTBEAT_SECONDS
        ):
            if is_tail:
                _beat_alone(floor)
    await floor.mend()
    await floor.run(SetSpeed(Decimal(1)))
    span = f"messages {first:,} to {max(gap):,}"
    if missing := sorted(gap - observer.repaired):
        if has_rejoined():
            floor.grades.passed(check, "mold", f"it logged in over SoupBinTCP on missing {span}")
            return
        came = f"no request in {seconds:g} s"
        came += ". Does it know the `rerequest` port?" * (not observer.re_requests)
        if count := len(observer.re_requests) - asked:
            came = f"{count:,} requests in {seconds:g} s, which never brought {missing[0]:,}"
        floor.grades.failed(check, "mold", f"re-requests for {span}", came)
    else:
        floor.grades.passed(check, "mold", f"it asked for {span}")


def _losing(
    check: str, fault: Fault | None = None
) -> Callable[[Floor, list[str]], Awaitable[None]]:
    return lambda floor, services: _lose(floor, check, fault, is_tail=check == "tail-gap")


gap, tail = _losing("gap"), _losing("tail-gap")
lose_repair = _losing("lost-repair", Impair("rerequest", loss=ALL, count=1))
shorten_repair = _losing("partial-repair", Regroup(overlap=2, most=1))


async def repeat(floor: Floor, services: list[str]) -> None:
    """One that has miscounted will then ask for the wrong messages, or for none."""
    for fault in (Impair(duplicate=ALL), Impair(reorder=ALL)):
        await floor.run(fault)
        await stir(floor, 4)
        await floor.mend()
    await stir(floor, 1)
    await _lose(floor, "repeated-packets")
