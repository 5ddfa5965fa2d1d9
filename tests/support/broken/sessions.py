"""Clients that handle their connections wrongly."""

import trio
from msgspec.structs import replace

from haltcross.protocol import soup
from haltcross.tools.client.soup_client import LoginRejectedError
from support.broken.defects import (
    caught_by,
    on_connections,
    on_logins,
    on_replies,
    open_orders_when_sent,
    sessions_of,
    wrap,
)
from support.live import unsequenced


@caught_by("login-logout")
def hangs_up_without_logging_out(client):
    def logout(original):
        client.entry.soup.connection = None
        return original()

    wrap(client.entry.soup, "logout", logout)


@caught_by("login-logout")
def takes_its_own_logout_for_a_drop(client):
    client.entry.soup.logout = lambda: client.entry.soup.connection.logout()


@caught_by("heartbeats feed-after-idling")
def sends_no_heartbeats(client):
    on_connections(client, lambda connection: setattr(connection.session, "HEARTBEAT", b""))


@caught_by("heartbeats")
def sends_the_servers_heartbeat(client):
    on_connections(client, lambda connection: setattr(connection.session, "HEARTBEAT", b"\0\1H"))


@caught_by("silent-server silent-feed")
def waits_for_ever(client):
    client.entry.soup.SILENCE_SECONDS = client.feed.soup.SILENCE_SECONDS = 999


@caught_by("refused-login feed-refused")
def hammers(client):
    client.entry.soup.RETRY_SECONDS = client.feed.soup.RETRY_SECONDS = 0.001, 0.001


@caught_by("split-packets split-feed")
def takes_each_read_for_whole_packets(client):
    def forget(original, data):
        original.__self__.session._unfinished = b""
        if len(data) > 5:
            original(data)

    on_connections(client, lambda connection: wrap(connection, "_take", forget))


@caught_by("joined-packets")
def takes_one_fill_from_each_read(client):
    def first_only(original, data):
        original(data)
        received = original.__self__._received
        if [packet.message[:1] for packet in received] == [b"E", b"E"]:
            received.pop()

    on_connections(client, lambda connection: wrap(connection, "_take", first_only))


@caught_by("drop-with-fills-pending feed-drop drop-while-catching-up feed-cut-mid-packet")
def comes_back_for_new_messages_only(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


@caught_by("drop-mid-packet cancel-on-disconnect")
def comes_back_one_message_too_far(client):
    on_logins(
        client,
        lambda message: replace(
            message, requested_sequence_number=message.requested_sequence_number + 1
        ),
    )


@caught_by("replay-from-one")
def counts_a_replay_again(client):
    def take(original, number, message):
        client.entry.soup.next_sequence = number
        original(number, message)

    wrap(client.entry.soup, "take", take)


@caught_by("resend-without-duplicates")
def resends_under_a_new_name(client):
    entry = client.entry

    def resend():
        for _, name in list(entry.unanswered):
            entry.enter(entry.blotter.orders[name].terms)

    entry.resend = resend


@caught_by("failover feed-failover")
def knows_no_backup(client):
    for session in sessions_of(client):
        session.addresses = session.addresses[:1]


@caught_by("restart-mid-session answers-to-an-earlier-run")
def forgets_an_earlier_run(client):
    on_replies(client, "A", lambda message: message if client.entry.blotter.orders else None)


@caught_by("restart-mid-session.ouch50 rejected-order")
def uses_a_name_twice(client):
    client.entry.requests.new_name = lambda: "1"


def on_packets(client, kind, act):
    """Call `act(soup_session)` after the client receives each SoupBinTCP packet of this class."""

    def watch(session):
        def read(original, body):
            packet = original(body)
            if isinstance(packet, kind):
                act(session)
            return packet

        wrap(session, "_receive_packet", read)

    on_connections(client, lambda connection: watch(connection.session))


def count_one_more(session):
    session.next_sequence += 1


@caught_by("debug-packets feed-debug-packets")
def numbers_debug_packets(client):
    on_packets(client, soup.Debug, count_one_more)


@caught_by("drop-after-idling feed-after-idling")
def numbers_heartbeats(client):
    on_packets(client, soup.ServerHeartbeat, count_one_more)


@caught_by("long-halt")
def takes_heartbeats_for_silence(client):
    on_packets(client, soup.ServerHeartbeat, lambda session: setattr(session, "heard_at", -99))


@caught_by("login-granted-earlier login-granted-later feed-granted-elsewhere")
def counts_from_the_number_that_it_asked_for(client):
    def follow(original, connection):
        received = connection._received
        first = received[0].number if received else connection.session.next_sequence
        shift = original.__self__.next_sequence - first
        connection.session.next_sequence += shift
        for _ in range(len(received)):
            packet = received.popleft()
            received.append(packet._replace(number=packet.number + shift))
        return original(connection)

    for session in sessions_of(client):
        wrap(session, "_follow", follow)


@caught_by("session-not-open-yet feed-refused")
def gives_up_at_any_reject(client):
    def lost(original, error):
        original.__self__._is_done = isinstance(error, LoginRejectedError)

    for session in sessions_of(client):
        wrap(session, "_lost", lost)


@caught_by("end-of-session feed-end-of-session")
def asks_for_the_ended_session_for_ever(client):
    for session in sessions_of(client):
        session._lost = lambda error: None


@caught_by("end-of-session session-lost feed-end-of-session")
def keeps_its_number_in_a_new_session(client):
    def resume(original, name, next_sequence):
        original(name, original.__self__.next_sequence)

    for session in sessions_of(client):
        wrap(session, "resume", resume)


@caught_by("heartbeats-while-busy feed-heartbeats-while-busy")
def sends_heartbeats_only_when_it_hears_nothing(client):
    def put_off(original, data):
        original(data)
        original.__self__.session._sent_at = trio.current_time()

    on_connections(client, lambda connection: wrap(connection, "_take", put_off))


@caught_by("there-and-back feed-there-and-back")
def never_leaves_the_backup(client):
    for session in sessions_of(client):
        session.addresses = session.addresses[:1] + session.addresses[1:] * 999


@caught_by("resend-without-duplicates")
def resends_before_its_login_is_answered(client):
    async def follow(original, connection):
        if waiting := list(client.entry.unanswered.values()):
            session = client.entry.soup
            extra_stream = await trio.open_tcp_stream(*session.addresses[0])
            async with extra_stream:
                await extra_stream.send_all(
                    soup.encode_packet(session.login()) + unsequenced(*waiting)
                )
                await extra_stream.receive_some()
        await original(connection)

    wrap(client.entry.soup, "_follow", follow)


@caught_by("order-while-offline.ouch50")
def sends_what_waited_newest_first(client):
    def resend():
        for data in reversed(client.entry.unanswered.values()):
            client.entry.soup.send(data)

    client.entry.resend = resend


@caught_by("order-while-offline")
def loses_an_order_while_its_line_is_down(client):
    client.entry.resend = lambda: None
    open_orders_when_sent(client)


@caught_by("joined-feed")
def loses_what_a_big_read_cuts_short(client):
    def take(original, data):
        original(data)
        original.__self__.session._unfinished = b""
        if len(data) > 10_000:
            original.__self__._received.rotate(1)

    on_connections(client, lambda connection: wrap(connection, "_take", take))
