"""The exercises on SoupBinTCP: split packets, drops, a failover, silence and End of Session."""

from collections.abc import Awaitable, Callable
from typing import Any

import trio

from ....gateway.config import faults
from ....gateway.sequencing.venue import service_of
from .checks import ORDERS
from .market_exercises import nibble, stir
from .request_audit import Sent
from .session import REACTION_SECONDS, Floor

SPLIT_BYTES = 7
REFUSAL_SECONDS = 2
STORM_RATE = 100  # Logins a second. A client that pauses at all makes fewer.
FAILOVER_STEPS = 3  # Times `--timeout`, for a program that may not know of a backup port


async def _make_news(floor: Floor, services: list[str]) -> None:
    await stir(floor)
    for service in (each for each in services if each in ORDERS):
        await nibble(floor, service)


async def _each(services: list[str], work: Callable[[str], Awaitable[object]]) -> None:
    async with trio.open_nursery() as nursery:
        for service in services:
            nursery.start_soon(work, service)


async def _await_return(floor: Floor, service: str, since: float) -> float | None:
    """How long it took."""
    await floor.wait(lambda: floor.returned(service, since), floor.patience.reconnect)
    visit = floor.returned(service, since)
    return visit.at - since if visit else None


async def _grade_returns(floor: Floor, check: str, services: list[str], since: float) -> None:
    async def grade(service: str) -> None:
        if (seconds := await _await_return(floor, service, since)) is None:
            floor.lose(check, service, "it did not come back", "a new login")
        else:
            floor.grades.passed(check, service, f"it came back in {seconds:.2f} s")

    await _each(services, grade)


async def split(floor: Floor, services: list[str]) -> None:
    began = trio.current_time()
    before = {each: floor.observer.live(each)[0] for each in services}
    firsts = {each: visit.next_sequence for each, visit in before.items()}
    await floor.run(faults.Fragment(size=SPLIT_BYTES))
    await floor.run(faults.Chatter(size=10))
    await _make_news(floor, services)
    await floor.pause(REACTION_SECONDS)  # So a heartbeat at least is split.
    await floor.mend()
    counts = {each: visit.next_sequence - firsts[each] for each, visit in before.items()}
    seen = {each: f"its packets were split, {n:,} of them messages" for each, n in counts.items()}
    await floor.grade_survival("split-packets", seen, began)


def _dropping(check: str, how: Any) -> Callable[[Floor, list[str]], Awaitable[None]]:
    async def exercise(floor: Floor, services: list[str]) -> None:
        """Something happens unheard, so that it has messages to catch up on."""
        await floor.run(faults.Withhold())
        await _make_news(floor, services)
        since = trio.current_time()
        await _disconnect(floor, services, how)
        await floor.mend()
        await _grade_returns(floor, check, services, since)
        await floor.pause(REACTION_SECONDS / 3)

    return exercise


async def _disconnect(floor: Floor, services: list[str], how: Any) -> None:
    ports = floor.ports_of(services)
    for port in ports:
        await floor.run(faults.Disconnect(port=port, how=how))


drop, cut = _dropping("drop", "clean"), _dropping("cut-packet", "mid_packet")


async def resend(floor: Floor, services: list[str]) -> None:
    """An order arrives, and the line is reset before its acknowledgement has left."""
    began = trio.current_time()

    def entries(service: str, since: float) -> list[Sent]:
        ledgers = floor.observer.ledgers_of(service)
        return [x for each in ledgers for x in each.sent if x.at >= since and x.request.type == "O"]

    ports = floor.ports_of(services)
    for port in ports:
        await floor.run(faults.Withhold(port=port))
    await floor.wait(lambda: all(entries(each, began) for each in services), floor.patience.step)
    lost = {each: entries(each, began) for each in services}
    since = trio.current_time()
    await _disconnect(floor, [each for each in services if lost[each]], "reset")
    await floor.mend()

    async def follow(service: str) -> None:
        if not lost[service]:
            floor.grades.not_seen("duplicates", service, "it sent no order meanwhile")
        elif await _await_return(floor, service, since) is None:
            floor.lose("duplicates", service, "it did not come back", "a new login")
        else:
            await floor.pause(REACTION_SECONDS)
            floor.resends[service] = lost[service], entries(service, since)

    await _each(services, follow)


async def failover(floor: Floor, services: list[str]) -> None:
    """Only a program that is known to have been given the backup port fails for not using it."""
    taken: Any = {each: floor.ports_of([each])[0] for each in services}
    since = trio.current_time()
    for port in taken.values():
        await floor.run(faults.Failover(port))
    await _make_news(floor, services)
    stayed = []

    async def grade(service: str) -> None:
        is_due = taken[service] != service or f"{service}_backup" in floor.backups
        patience = floor.patience
        seconds = (
            patience.reconnect
            if is_due
            else min(patience.reconnect, FAILOVER_STEPS * patience.step)
        )
        if await floor.wait(lambda: floor.is_on(service), seconds):
            port, took = floor.ports_of([service])[0], trio.current_time() - since
            floor.grades.passed("failover", service, f"it was on {port} in {took:.2f} s")
        elif is_due:
            what = f"it did not move, though {taken[service]} reset every new connection"
            floor.lose("failover", service, what, "a login on the other port")
        else:
            stayed.append(service)
            why = f"it did not move in {seconds:g} s. With --port {service}_backup=NUMBER, it must"
            floor.grades.not_seen("failover", service, why)

    await _each(services, grade)
    await floor.mend()

    async def welcome_back(service: str) -> None:
        if await _await_return(floor, service, since) is None:
            what = "it came back to neither port"
            floor.lose("failover", service, what, "a login, once its own port was up again")

    await _each(stayed, welcome_back)


async def silence(floor: Floor, services: list[str]) -> None:
    since, silent = trio.current_time(), [x for y in services for x in floor.observer.live(y)]
    ports = floor.ports_of(services)
    for port in ports:
        await floor.run(faults.Silence(port=port))
    await _make_news(floor, services)
    await _grade_returns(floor, "silence", services, since)
    await floor.mend()
    for visit in (each for each in silent if each.is_live):  # It is still there to be used.
        floor.lost.discard(service_of(visit.connection.port_name))


async def refuse(floor: Floor, services: list[str]) -> None:
    """No specification makes it try again, so it may stay away."""
    before = {each: len(floor.observer.refusals[each]) for each in services}
    since, floor.is_refusing = trio.current_time(), True
    await floor.run(faults.RefuseLogins(code="S"))
    await _disconnect(floor, services, "clean")

    def tries(service: str) -> int:
        return len(floor.observer.refusals[service]) - before[service]

    await floor.wait(lambda: all(map(tries, services)), floor.patience.reconnect)
    await floor.pause(REFUSAL_SECONDS)
    seconds = trio.current_time() - since
    await floor.mend()

    async def grade(service: str) -> None:
        if not tries(service):
            floor.lost.add(service)
            floor.grades.not_seen("refused-login", service, "it did not try to log in")
            return
        text = f"it tried {tries(service):,} time{'s' * (tries(service) > 1)} while it was refused"
        floor.grades.passed("refused-login", service, text)
        if tries(service) > STORM_RATE * seconds:
            came = f"{tries(service):,} logins in {seconds:.1f} s"
            floor.grades.failed("refused-login", service, "a pause between logins", came)
        if await _await_return(floor, service, since) is None:
            floor.lost.add(service)
            floor.grades.warn("refused-login", service, "It then stayed away. That is lawful.")

    await _each(services, grade)


async def end(floor: Floor, services: list[str]) -> None:
    if not floor.is_our_process:
        for service in services:
            floor.grades.not_seen("end-of-session", service, "only a COMMAND's exit can be seen")
        return
    readers = [each for each in services if not await floor.has_frozen("end-of-session", each)]
    await floor.stage.end()
    await floor.pause(REACTION_SECONDS)
    for service in readers:
        floor.grades.passed("end-of-session", service, "it stayed up")
