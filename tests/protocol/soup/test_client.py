"""The client's end of a SoupBinTCP session."""

import pytest

from haltcross.protocol.errors import EncodeError, PeerError, PeerTimeoutError, UsageError
from haltcross.protocol.soup import (
    ClientSession,
    Debug,
    EndOfSession,
    LoginAccepted,
    LoginRejected,
    LoginRequest,
    Sequenced,
    SequencedStream,
    ServerHeartbeat,
    ServerSession,
    State,
    UnsequencedData,
)

ACCEPTED = b"\x00\x1fA      DAY1" + b"7".rjust(20)


def connecting():
    """Return a session that has sent its login and has had no answer."""
    session = ClientSession(LoginRequest("ALICE", "secret"))
    session.data_to_send(0)
    return session


def active():
    """Return a session whose login was accepted at message 7."""
    session = connecting()
    list(session.receive(ACCEPTED))
    return session


@pytest.mark.parametrize(
    ("ms", "length", "tail"), [(None, b"\0\x2f", b""), (900, b"\0\x34", b"  900")]
)
def test_the_login_goes_out_first(ms, length, tail):
    session = ClientSession(LoginRequest("ALICE", "secret", "DAY1", 42, ms))
    assert (
        session.data_to_send(0) == length + b"LALICE secret          DAY1" + b"42".rjust(20) + tail
    )


@pytest.mark.parametrize("pad", [bytes.ljust, bytes.rjust])
def test_messages_are_numbered_from_login_accepted_under_any_split(pad):
    data = b"\0\2+x\0\x1fA" + pad(b"DAY1", 10) + pad(b"7", 20)
    data += b"\0\2Sa\0\1H\0\2Uu\0\1+\0\3S\n\0\0\1Z\0\2Sz"
    for cut in range(len(data)):
        session = connecting()
        assert [*session.receive(data[:cut]), *session.receive(data[cut:])] == [
            Debug(b"x"),
            LoginAccepted("DAY1", 7),
            Sequenced(7, b"a"),
            ServerHeartbeat(),
            UnsequencedData(b"u"),
            Debug(b""),
            Sequenced(8, b"\n\0"),
            EndOfSession(),
        ]
        assert (session.session, session.next_sequence, session.state) == ("DAY1", 9, State.CLOSED)


def test_a_rejected_login_closes_the_session():
    session = connecting()
    assert list(session.receive(b"\0\2JS")) == [LoginRejected("S")]
    assert session.state is State.CLOSED


def test_send_and_logout_need_a_login():
    with pytest.raises(UsageError, match="cannot send a message before the login was answered"):
        connecting().send(b"x")
    session = active()
    session.send(b"order")
    with pytest.raises(EncodeError, match="65535 bytes"):
        session.send(bytes(65_535))
    session.logout()
    assert session.data_to_send(0) == b"\0\6Uorder\0\1O"
    with pytest.raises(UsageError, match="cannot log out after the session ended"):
        session.logout()


def test_heartbeats_start_after_login():
    assert connecting().data_to_send(10) == b""
    session = active()
    assert [session.data_to_send(now) for now in (0.99, 1, 1.99, 2)] == [b"", b"\0\1R"] * 2


@pytest.mark.parametrize(
    ("start", "due", "why"), [(connecting, 30, "no login"), (active, 15, "the server sent nothing")]
)
def test_a_silent_server_times_out(start, due, why):
    session = start()
    session.check_timeout(due - 0.01)
    with pytest.raises(PeerTimeoutError, match=why):
        session.check_timeout(due)


@pytest.mark.parametrize(
    ("start", "bad", "why"),
    [
        (connecting, b"\0\2Sx", "SequencedData (S) arrived before the login was answered"),
        (connecting, b"\0\2Ux", "UnsequencedData (U) arrived before the login was answered"),
        (connecting, b"\0\1H", "ServerHeartbeat (H) arrived before the login was answered"),
        (connecting, b"\0\1Z", "EndOfSession (Z) arrived before the login was answered"),
        (connecting, b"\0\x15A", "LoginAccepted (A) has length 21; it must be 31"),
        (connecting, b"\0\1J", "LoginRejected (J) has length 1; it must be 2"),
        (active, ACCEPTED, "LoginAccepted (A) arrived after login"),
        (active, b"\0\2JA", "LoginRejected (J) arrived after login"),
        (active, b"\0\2Hx", "ServerHeartbeat (H) has length 2; it must be 1"),
        (active, b"\0\2Zx", "EndOfSession (Z) has length 2; it must be 1"),
        (active, b"\0\x2fL", "a server may not send LoginRequest (L)"),
        (active, b"\0\1R", "a server may not send ClientHeartbeat (R)"),
        (active, b"\0\1O", "a server may not send LogoutRequest (O)"),
        (active, b"\0\1?", "'?' is not a SoupBinTCP packet type"),
        (active, b"\0\0", "a packet has length 0"),
    ],
)
def test_an_illegal_packet_closes_the_session_after_the_good_ones(start, bad, why):
    session = start()
    events = session.receive(b"\0\2+x" + bad)
    assert next(events) == Debug(b"x")
    with pytest.raises(PeerError) as caught:
        next(events)
    assert (str(caught.value), session.state) == (why, State.CLOSED)


def test_a_client_that_drops_at_any_byte_resumes_and_misses_nothing():
    stream = SequencedStream()
    for message in b"one", b"two", b"three":
        stream.append(message)
    stream.commit()
    for cut in range(33 + 6 + 6 + 8 + 1):
        name = ""
        number = 1
        received = []
        for limit in cut, None:
            client = ClientSession(LoginRequest("ALICE", "secret", name, number))
            server = ServerSession()
            list(server.receive(client.data_to_send(0)))
            server.accept("DAY1", stream)
            events = client.receive(server.data_to_send()[:limit])
            received += [event for event in events if isinstance(event, Sequenced)]
            name = client.session
            number = client.next_sequence
        assert received == [(1, b"one"), (2, b"two"), (3, b"three")]
