"""The exercises on TCP connections: split packets, drops, failover, silence and End of Session."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Literal, cast

import trio

from ....gateway.config import faults
from ....protocol.order_events import EnterRequest
from ....protocol.protocols import port_named
from ...harness.services import ORDER_SERVICES
from ...harness.wire.observer import ObservedRequest
from ..reports import counted
from . import house_orders as house
from .session import REACTION_SECONDS, DrillSession, LostAcknowledgements

DropKind = Literal["clean", "reset", "mid_packet"]

SPLIT_BYTES = 7
REFUSAL_SECONDS = 2
STORM_RATE = 100  # Logins a second. A client that pauses at all makes fewer.
FAILOVER_TIMEOUTS = 3  # Times `--timeout`, for a program that may not know of a backup port


async def _make_messages(session: DrillSession, services: list[str]) -> None:
    """Put new messages on the feed, and on each order service's stream where that is possible."""
    await house.make_feed_messages(session)
    for service in services:
        if service in ORDER_SERVICES:
            await house.make_order_message(session, service)


async def _for_each_at_once(
    services: Iterable[str], work: Callable[[str], Awaitable[None]]
) -> None:
    async with trio.open_nursery() as nursery:
        for service in services:
            nursery.start_soon(work, service)


async def _disconnect(session: DrillSession, services: list[str], how: DropKind) -> None:
    for port in session.ports_in_use(services):
        await session.run(faults.Disconnect(port=port, how=how))


async def _wait_for_return(session: DrillSession, service: str, since: float) -> float | None:
    """Wait for a new login. Return the seconds from `since` until it, or None if none comes."""
    await session.wait_until(
        lambda: session.connected_login_since(service, since), session.timeouts.reconnect
    )
    login = session.connected_login_since(service, since)
    return login.at - since if login else None


async def _grade_returns(
    session: DrillSession, check: str, services: list[str], since: float
) -> None:
    """Pass the check on each service to which the program logs in again in time."""

    async def grade(service: str) -> None:
        seconds = await _wait_for_return(session, service, since)
        if seconds is None:
            session.fail_for_absence(check, service, "a new login", "it did not come back")
        else:
            session.grades.mark_passed(check, service, f"it came back in {seconds:.2f} s")

    await _for_each_at_once(services, grade)


async def split_packets(session: DrillSession, services: list[str]) -> None:
    """Send everything a few bytes at a time, with Debug packets in between."""
    began = trio.current_time()
    logins = session.connected_login_by_service(services)
    first_numbers = {service: login.next_sequence for service, login in logins.items()}
    await session.run(faults.Fragment(size=SPLIT_BYTES))
    await session.run(faults.Chatter(size=10))
    await _make_messages(session, services)
    await session.sleep(REACTION_SECONDS)  # So that a heartbeat at least is split
    await session.clear_faults()
    events = {}
    for service, login in logins.items():
        count = login.next_sequence - first_numbers[service]
        events[service] = f"its packets were split, {count:,} of them messages"
    await session.grade_survival("split-packets", events, began)


async def drop_cleanly(session: DrillSession, services: list[str]) -> None:
    await _drop_with_backlog(session, services, "drop", "clean")


async def drop_mid_packet(session: DrillSession, services: list[str]) -> None:
    await _drop_with_backlog(session, services, "cut-packet", "mid_packet")


async def _drop_with_backlog(
    session: DrillSession, services: list[str], check: str, how: DropKind
) -> None:
    """Drop the program's connections, and grade its return.

    Some messages are held back first, so that the program has something to catch up on.
    """
    await session.run(faults.Withhold())
    await _make_messages(session, services)
    dropped_at = trio.current_time()
    await _disconnect(session, services, how)
    await session.clear_faults()
    await _grade_returns(session, check, services, dropped_at)
    await session.sleep(REACTION_SECONDS / 3)


async def lose_acknowledgement(session: DrillSession, services: list[str]) -> None:
    """Let an order arrive, and reset the line before its acknowledgement has left.

    What the program sends next is graded when the session ends, by `ContinuousChecks`.
    """
    began = trio.current_time()

    def entries_since(service: str, since: float) -> list[ObservedRequest]:
        requests = session.requests_since(service, since)
        return [request for request in requests if isinstance(request.event, EnterRequest)]

    for port in session.ports_in_use(services):
        await session.run(faults.Withhold(port=port))
    await session.wait_until(
        lambda: all(entries_since(service, began) for service in services), session.timeouts.step
    )
    services_with_orders = [service for service in services if entries_since(service, began)]
    dropped_at = trio.current_time()
    await _disconnect(session, services_with_orders, "reset")
    await session.clear_faults()

    async def record_what_follows(service: str) -> None:
        if service not in services_with_orders:
            session.grades.mark_not_seen("duplicates", service, "it sent no order meanwhile")
        elif await _wait_for_return(session, service, dropped_at) is None:
            session.fail_for_absence("duplicates", service, "a new login", "it did not come back")
        else:
            await session.sleep(REACTION_SECONDS)
            # An Enter that the drop discarded made no order, so to enter it anew doubles nothing.
            entries = [entry for entry in entries_since(service, began) if not entry.was_discarded]
            session.lost_acknowledgements[service] = LostAcknowledgements(
                before_drop=[entry for entry in entries if entry.login.at < dropped_at],
                after_drop=[entry for entry in entries if entry.login.at >= dropped_at],
            )

    await _for_each_at_once(services, record_what_follows)


async def fail_over(session: DrillSession, services: list[str]) -> None:
    """Take down the port that the program is on, and see whether it moves to the other one.

    A program that stays put fails only if we know that it has the other port's address. Otherwise
    it must return once its own port is up.
    """
    logins = session.connected_login_by_service(services)
    failed_ports = {service: login.port.name for service, login in logins.items()}
    failed_at = trio.current_time()
    for port in failed_ports.values():
        await session.run(faults.Failover(cast(faults.FailoverPortName, port)))
    await _make_messages(session, services)
    did_not_move = []

    async def grade_move(service: str) -> None:
        failed_port = port_named(failed_ports[service])
        other_port = failed_port.twin
        assert other_port
        must_move = failed_port.is_backup or other_port.name in session.known_ports
        seconds = session.timeouts.reconnect
        if not must_move:
            seconds = min(seconds, FAILOVER_TIMEOUTS * session.timeouts.step)
        if await session.wait_until(lambda: session.is_on(service), seconds):
            port = session.ports_in_use([service])[0]
            elapsed = trio.current_time() - failed_at
            session.grades.mark_passed("failover", service, f"it was on {port} in {elapsed:.2f} s")
        elif must_move:
            observed = f"it did not move, though {failed_port.name} reset every new connection"
            session.fail_for_absence("failover", service, "a login on the other port", observed)
        else:
            did_not_move.append(service)
            why = f"it did not move in {seconds:g} s. With --port {other_port.name}=NUMBER, it must"
            session.grades.mark_not_seen("failover", service, why)

    async def require_return(service: str) -> None:
        if await _wait_for_return(session, service, failed_at) is None:
            expected = "a login, once its own port was up again"
            session.fail_for_absence("failover", service, expected, "it came back to neither port")

    await _for_each_at_once(failed_ports, grade_move)
    await session.clear_faults()
    await _for_each_at_once(did_not_move, require_return)


async def go_silent(session: DrillSession, services: list[str]) -> None:
    """Send the program nothing, not even heartbeats, until it logs in again."""
    began = trio.current_time()
    silenced = [
        login for service in services for login in session.observer.connected_logins(service)
    ]
    for port in session.ports_in_use(services):
        await session.run(faults.Silence(port=port))
    await _make_messages(session, services)
    await _grade_returns(session, "silence", services, began)
    await session.clear_faults()
    for login in silenced:
        if login.is_connected:  # The program never left, so later exercises can use this login.
            session.lost_services.discard(login.service)


async def refuse_logins(session: DrillSession, services: list[str]) -> None:
    """Drop the program and refuse its logins for a while. It must pause between its tries.

    No specification makes it try again, so it may stay away.
    """
    refusals = session.observer.refusals
    refusals_before = {service: len(refusals[service]) for service in services}

    def tries(service: str) -> int:
        return len(refusals[service]) - refusals_before[service]

    began = trio.current_time()
    session.is_refusing_logins = True
    await session.run(faults.RefuseLogins(code="S"))
    await _disconnect(session, services, "clean")
    await session.wait_until(lambda: all(map(tries, services)), session.timeouts.reconnect)
    await session.sleep(REFUSAL_SECONDS)
    seconds = trio.current_time() - began
    await session.clear_faults()

    async def grade(service: str) -> None:
        check = "refused-login"
        if not tries(service):
            session.lost_services.add(service)
            session.grades.mark_not_seen(check, service, "it did not try to log in")
            return
        if tries(service) > STORM_RATE * seconds:
            observed = f"{tries(service):,} logins in {seconds:.1f} s"
            session.grades.mark_failed(check, service, "a pause between logins", observed)
        else:
            seen = f"it tried {counted(tries(service), 'time')} while it was refused"
            session.grades.mark_passed(check, service, seen)
        if await _wait_for_return(session, service, began) is None:
            session.lost_services.add(service)
            session.grades.warn(check, service, "It then stayed away. That is lawful.")

    await _for_each_at_once(services, grade)


async def end_session(session: DrillSession, services: list[str]) -> None:
    """Send End of Session. If the program exits meanwhile, the drill grades that instead."""
    check = "end-of-session"
    if not session.is_our_process:
        for service in services:
            session.grades.mark_not_seen(check, service, "only a COMMAND's exit can be seen")
        return
    reading = [service for service in services if await session.require_reading(check, service)]
    await session.market.end_session()
    await session.sleep(REACTION_SECONDS)
    for service in reading:
        session.grades.mark_passed(check, service, "it stayed up")
