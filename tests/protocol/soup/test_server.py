"""The server's end of a SoupBinTCP session, and the stream that it serves."""

import pytest

from haltcross.protocol.errors import PeerError, PeerTimeoutError, UsageError
from haltcross.protocol.soup import (
    ClientHeartbeat,
    Debug,
    LoginRequest,
    LogoutRequest,
    SequencedStream,
    ServerSession,
    State,
)


def packet(body):
    return len(body).to_bytes(2, "big") + body


def login(number=b"1", session=b"", pad=bytes.rjust, timeout=b""):
    return packet(b"LALICE secret    " + pad(session, 10) + pad(number, 20) + timeout)


def accepted(number):
    return b"\x00\x1fA      DAY1" + b"%20d" % number


def stream_of(*messages):
    stream = SequencedStream()
    for message in messages:
        stream.append(message)
    stream.commit()
    return stream


def feed(session, data, stream=None):
    """Give the session bytes, accept any login among them, and yield all that arrived."""
    for event in session.receive(data):
        if isinstance(event, LoginRequest):
            session.accept("DAY1", stream or stream_of())
        yield event


def active(stream=None, request=None):
    """Return a session that has accepted a login."""
    session = ServerSession()
    list(feed(session, request or login(), stream))
    return session


@pytest.mark.parametrize("pad", [bytes.ljust, bytes.rjust])
@pytest.mark.parametrize(
    ("timeout", "ms"),
    [(b"", None), (b" 2000", 2000), (b"2000 ", 2000), (b"2000\0", 2000), (b"     ", 0)],
)
def test_a_conversation_survives_any_padding_and_any_split(pad, timeout, ms):
    data = b"\0\3+hi" + login(b"42", b"DAY1", pad, timeout) + b"\0\4Ua\nb\0\1R\0\1+\0\1O\0\2Ux"
    story = [
        Debug(b"hi"),
        LoginRequest("ALICE", "secret", "DAY1", 42, ms),
        b"a\nb",
        ClientHeartbeat(),
        Debug(b""),
        LogoutRequest(),
    ]
    splits = [[data[:cut], data[cut:]] for cut in range(len(data))]
    for pieces in [*splits, [bytes([byte]) for byte in data]]:
        session = ServerSession()
        assert [event for piece in pieces for event in feed(session, piece)] == story
        assert session.state is State.CLOSED


@pytest.mark.parametrize(
    ("wanted", "first"),
    [(b"1", 1), (b"2", 2), (b"3", 3), (b"4", 4), (b"0", 4), (b"", 4), (b"9" * 20, 4)],
)
def test_replay_starts_at_the_number_asked_for_and_goes_live(wanted, first):
    stream = stream_of(b"a", b"bb", b"ccc")
    session = active(stream, login(wanted))
    replay = [b"\0\2Sa", b"\0\3Sbb", b"\0\4Sccc"][first - 1 :]
    assert session.data_to_send() == accepted(first) + b"".join(replay)
    stream.append(b"d")
    assert session.data_to_send() == b""
    stream.commit()
    assert session.data_to_send() == b"\0\2Sd"


def test_a_long_replay_goes_out_in_whole_packets_before_end_of_session():
    messages = [bytes([number]) * 30_000 for number in range(5)] + [bytes(65_534)]
    session = active(stream_of(*messages))
    session.end()
    a, b, c, d, e, f = (packet(b"S" + message) for message in messages)
    assert list(iter(session.data_to_send, b"")) == [accepted(1) + a + b, c + d, e, f + b"\0\1Z"]
    assert session.state is State.CLOSED


@pytest.mark.parametrize("reason", "AS")
def test_a_rejected_login_gets_one_packet_and_its_orders_are_ignored(reason):
    session = ServerSession()
    events = session.receive(login() + b"\0\2Ux")
    next(events)
    session.reject(reason)
    assert list(events) == []
    assert session.data_to_send(5) == b"\0\2J" + reason.encode()
    assert session.state is State.CLOSED


def test_logout_gets_no_reply():
    stream = stream_of()
    session = active(stream)
    session.data_to_send()
    assert list(session.receive(b"\0\1O")) == [LogoutRequest()]
    stream.append(b"late")
    stream.commit()
    assert session.data_to_send(100) == b""


def test_a_heartbeat_follows_a_second_of_silence_after_login():
    assert ServerSession().data_to_send(10) == b""
    session = active()
    assert session.data_to_send(0) == accepted(1)
    assert [session.data_to_send(now) for now in (0.99, 1, 1.5)] == [b"", b"\0\1H", b""]
    session.debug("né")
    assert session.data_to_send(1.75) == b"\0\6+n\\xe9"
    assert [session.data_to_send(now) for now in (2.5, 2.75)] == [b"", b"\0\1H"]


@pytest.mark.parametrize(("timeout", "seconds"), [(b"", 15), (b"    0", 15), (b" 2500", 2.5)])
@pytest.mark.parametrize("life", [b"\0\1R", b"\0\1+", b"\0\2Ux"])
def test_a_silent_client_times_out(timeout, seconds, life):
    session = active(request=login(timeout=timeout))
    list(session.receive(life, 2))
    session.check_timeout(2 + seconds - 0.01)
    with pytest.raises(PeerTimeoutError, match=f"the client sent nothing.* {seconds} s"):
        session.check_timeout(2 + seconds)
    assert session.state is State.CLOSED


def test_debug_packets_do_not_put_off_the_login_timeout():
    session = ServerSession(100)
    list(session.receive(b"\0\1+", 129))
    session.check_timeout(129.99)
    with pytest.raises(PeerTimeoutError, match="no login was completed within 30 s"):
        session.check_timeout(130)


@pytest.mark.parametrize(
    ("logged_in", "bad", "why"),
    [
        (False, b"\0\2Ux", "UnsequencedData (U) arrived before any login"),
        (False, b"\0\1R", "ClientHeartbeat (R) arrived before any login"),
        (False, b"GET / HTTP/1.1", "'T' is not a SoupBinTCP packet type"),
        (False, login(timeout=b"1"), "LoginRequest (L) has length 48; it must be 47 or 52"),
        (False, b"\x2f\0" + login()[2:], "LoginRequest (L) has length 12032; it must be 47 or 52"),
        (
            False,
            login(b"-1"),
            "LoginRequest (L) of 47 bytes has a bad requested_sequence_number: "
            "b'-1' is not a number",
        ),
        (True, login(), "LoginRequest (L) arrived after login"),
        (True, b"\0\0", "a packet has length 0"),
        (True, b"\0\1\x1b", r"'\x1b' is not a SoupBinTCP packet type"),
        (True, b"\0\2Rx", "ClientHeartbeat (R) has length 2; it must be 1"),
        (True, b"\1\0O", "LogoutRequest (O) has length 256; it must be 1"),
        (True, accepted(1), "a client may not send LoginAccepted (A)"),
        (True, b"\0\2JA", "a client may not send LoginRejected (J)"),
        (True, b"\0\2Sx", "a client may not send SequencedData (S)"),
        (True, b"\0\1H", "a client may not send ServerHeartbeat (H)"),
        (True, b"\0\1Z", "a client may not send EndOfSession (Z)"),
    ],
)
def test_an_illegal_packet_closes_the_session_after_the_good_ones(logged_in, bad, why):
    good, story = (b"\0\2Ua\0\2Ub", [b"a", b"b"]) if logged_in else (b"\0\1+", [Debug(b"")])
    data = good + bad
    for cut in range(len(data)):
        session = active() if logged_in else ServerSession()
        events = []
        with pytest.raises(PeerError) as caught:
            for piece in data[:cut], data[cut:]:
                for event in session.receive(piece):
                    events.append(event)
        assert (events, str(caught.value), session.state) == (story, why, State.CLOSED)
        assert list(session.receive(b"\0\2Ux")) == []


def test_data_before_the_login_is_answered_is_illegal():
    with pytest.raises(PeerError, match="arrived before the login was answered"):
        list(ServerSession().receive(login() + b"\0\2Ux"))


def test_packets_left_unread_come_with_the_next_read():
    session = active()
    assert next(session.receive(b"\0\2Ua\0\2Ub")) == b"a"
    session.receive(b"\0\2Uc\0\2")
    assert session.unfinished_bytes == 2
    assert list(session.receive(b"Ud")) == [b"b", b"c", b"d"]


def test_our_own_mistakes_are_usage_errors():
    with pytest.raises(UsageError, match="cannot accept a login before any login"):
        ServerSession().accept("DAY1", stream_of())
    with pytest.raises(UsageError, match="cannot end the session before any login"):
        ServerSession().end()
    with pytest.raises(UsageError, match="cannot reject a login after login"):
        active().reject("A")


def test_the_stream_reads_from_any_number_that_exists():
    stream = stream_of(b"a", b"", b"ccc")
    assert list(stream.messages(2)) == [b"", b"ccc"]
    assert [stream.bytes_from(number) for number in (1, 2, 3, 4)] == [13, 9, 6, 0]
    assert stream.packets(1, 7) == (b"\0\2Sa\0\1S", 3)
    for number in -1, 0, 5:
        with pytest.raises(UsageError, match=f"number {number} is outside 1 to 4"):
            stream.packets(number, 100)
    with pytest.raises(UsageError, match="start at 1, not 0"):
        list(stream.messages(0))
