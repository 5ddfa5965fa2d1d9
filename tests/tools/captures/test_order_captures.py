"""`replay --orders` on other people's captures. The replies are spelt from the specification."""

import socket
from contextlib import suppress

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.captures.files import CaptureFile
from haltcross.protocol import ouch50
from haltcross.tools.captures.orders.verdict import replay_orders
from support import wires
from support.blocking import Blocking
from support.live import LOGOUT
from support.messy import last_sale
from support.needs import CHECKOUT
from support.offline import ns
from support.process import haltcross, refusal, serve
from support.wires import ConnectionFrames

NOON = ns("12:00:00")
PORT = ("192.0.2.1", 15000)
OPENING = ouch50.encode(ouch50.SystemEvent(ns("04:00:00"), "S"))


def order(link, number, side="B", price=10**6, time=0):
    """Return the frames of an Enter Order, and those of its Accepted at `time` after noon."""
    terms = number, side, 100, "ABC", price, "5", "Y"
    reply = ouch50.Accepted(NOON + time, *terms, number, "A", "N", "N", "L", "")
    return link.ask(ouch50.encode(ouch50.EnterOrder(*terms))), link.serve([ouch50.encode(reply)])


def cancel(link, number, time=0):
    """Return the frames of a Cancel Order, and those of its Canceled at `time` after noon."""
    reply = ouch50.encode(ouch50.Canceled(NOON + time, number, 100, "U"))
    return link.ask(ouch50.encode(ouch50.CancelOrder(number))), link.serve([reply])


def fill(link, number, flag, time):
    """Return the frames of an Executed with this liquidity flag."""
    return link.serve([ouch50.encode(ouch50.Executed(NOON + time, number, 100, 10**6, flag, 1))])


def flat(*pairs):
    """Join what `order` and `cancel` return into one list of frames."""
    return [frame for pair in pairs for frames in pair for frame in frames]


def verdict(folder, frames):
    """Return the lines that `replay --orders` prints for the frames. It must find no difference."""
    result = haltcross("replay", "--orders", wires.save(folder, frames))
    assert result.returncode == 0, result
    return result.stdout.splitlines()


def test_a_reply_that_is_stored_before_its_request_is_still_its_answer(tmp_path):
    link = ConnectionFrames(PORT)
    frames = link.login() + link.serve([OPENING])
    frames += flat(order(link, 1)[::-1], order(link, 2, time=5), cancel(link, 1, 9)[::-1])
    assert verdict(tmp_path, frames) == ["3 requests, 3 recorded replies; differences: none"]


def test_requests_on_two_connections_run_in_the_order_of_their_answers(tmp_path):
    alice, bob = ConnectionFrames(PORT, 1), ConnectionFrames(PORT, 2)
    frames = alice.login() + bob.login(username="BOB")
    late, late_reply = order(bob, 1, "S", time=9)
    first = order(alice, 1, time=1)
    frames += late + flat(first) + late_reply + fill(alice, 1, "A", 9) + fill(bob, 1, "R", 9)
    assert verdict(tmp_path, frames) == ["2 requests, 4 recorded replies; differences: none"]


def test_a_start_in_mid_connection_leaves_out_earlier_orders_and_says_so(tmp_path):
    link = ConnectionFrames(PORT)
    frames = flat(cancel(link, 7), order(link, 9, "S", time=1))
    frames += fill(link, 8, "A", 1) + fill(link, 9, "R", 1)
    assert "from before the capture began" in refusal(
        haltcross("replay", "--orders", wires.save(tmp_path, frames))
    )
    left_out, last = verdict(tmp_path, frames + flat(order(link, 10, time=2), cancel(link, 10, 3)))
    assert left_out.startswith("Not compared: orders from before") and left_out.endswith(": 3")
    assert last == "2 requests, 2 recorded replies; differences: none"


def test_a_true_difference_is_still_found_in_mid_connection(tmp_path):
    link = ConnectionFrames(PORT)
    frames = flat(cancel(link, 7), order(link, 10)) + link.ask(b"X\0\0\0\x0a\0\0\0\0") + link.beat()
    result = haltcross("replay", "--orders", wires.save(tmp_path, frames))
    assert result.returncode == 1 and "order 10: recorded nothing; now C Canceled" in result.stdout


@pytest.mark.parametrize("ending", ["a fill", "End of Session", "a fill, then a hang-up"])
@pytest.mark.parametrize("price", [990_000, 1_010_000])
def test_a_request_that_crosses_the_servers_last_packets_is_left_out(tmp_path, ending, price):
    """At the higher price, ALICE's last order would have traded with BOB had it arrived."""
    alice, bob = ConnectionFrames(PORT, 1), ConnectionFrames(PORT, 2)
    frames = alice.login() + bob.login(username="BOB")
    frames += flat(order(bob, 1, "S", 1_010_000), order(alice, 1, time=1))
    frames += flat(order(bob, 2, "S", time=2)) + fill(bob, 2, "R", 2)
    last = ouch50.encode(ouch50.EnterOrder(2, "B", 100, "ABC", price, "5", "Y"))
    if ending == "End of Session":
        frames += fill(alice, 1, "A", 2) + alice.ask(last) + alice.end_session()
    else:
        frames += alice.ask(last) + fill(alice, 1, "A", 2)
    if ending.endswith("hang-up"):
        frames += alice.close()
    frames += bob.beat()
    assert verdict(tmp_path, frames) == [
        "Not compared: requests that may not have arrived before their connection ended: 1",
        "3 requests, 5 recorded replies; differences: none",
    ]


@pytest.mark.parametrize("proof", ["a later answer", "a fill seconds later"])
def test_a_request_that_must_have_arrived_needs_its_answer(tmp_path, proof):
    alice, bob = ConnectionFrames(PORT, 1), ConnectionFrames(PORT, 2)
    frames = alice.login() + bob.login(username="BOB") + flat(order(alice, 1))
    frames += alice.ask(ouch50.encode(ouch50.EnterOrder(2, "B", 100, "ABC", 990_000)))
    if proof == "a later answer":
        frames += flat(cancel(alice, 1, 5))
    else:
        frames += flat(order(bob, 1, "S", time=5)) + fill(bob, 1, "R", 5) + fill(alice, 1, "A", 5)
    path = wires.save(tmp_path, frames, step=10**6 if proof == "a later answer" else 10**9)
    result = haltcross("replay", "--orders", path)
    assert result.returncode == 1 and "order 2: recorded nothing; now A Accepted" in result.stdout


@pytest.mark.parametrize("name", ["TODAY", "NEXT"])
def test_a_second_session_runs_on_a_fresh_exchange(tmp_path, name):
    frames = []
    for port, session, side in ((1, "TODAY", "B"), (2, name, "S")):
        link = ConnectionFrames(PORT, port)
        frames += link.login(1, session) + link.serve([OPENING])
        frames += flat(order(link, 1, side, time=-port)) + link.close()
    assert verdict(tmp_path, frames) == [
        "2 requests, 2 recorded replies in 2 sessions; differences: none"
    ]


def test_a_login_that_replays_the_morning_is_the_same_session(tmp_path):
    first, second = ConnectionFrames(PORT, 1), ConnectionFrames(PORT, 2)
    frames = first.login() + first.serve([OPENING]) + flat(order(first, 1)) + first.close()
    again = ouch50.Accepted(NOON, 1, "B", 100, "ABC", 10**6, "5", "Y", 1, "A", "N", "N", "L", "")
    frames += second.login() + second.serve([OPENING, ouch50.encode(again)])
    frames += flat(cancel(second, 1, 5))
    assert verdict(tmp_path, frames) == ["2 requests, 2 recorded replies; differences: none"]


@pytest.mark.parametrize("sends_an_order", [False, True])
def test_a_connection_whose_login_was_refused_is_not_replayed(tmp_path, sends_an_order):
    refused, link = ConnectionFrames(PORT, 1), ConnectionFrames(PORT, 2)
    frames = refused.login(answer=b"JA")
    left_out = []
    if sends_an_order:
        request, _ = order(refused, 1, "S")
        frames += request
        left_out = ["Not compared: requests behind a login that was refused: 1"]
    answer = ouch50.encode(ouch50.AccountQueryResponse(NOON, 2))
    frames += link.login() + flat(order(link, 1)) + link.ask(b"Q") + link.serve([answer])
    assert verdict(tmp_path, frames) == [
        *left_out,
        "2 requests, 2 recorded replies; differences: none",
    ]


def test_another_soupbintcp_protocol_alongside_is_left_alone(tmp_path):
    link, other = ConnectionFrames(PORT), ConnectionFrames(port=2)
    frames = other.login() + other.serve([last_sale(1), b"C" + bytes(17)]) + link.login()
    frames += flat(order(link, 1)) + other.ask(b"O" + bytes(60)) + other.close()
    assert verdict(tmp_path, frames) == ["1 requests, 1 recorded replies; differences: none"]


@pytest.mark.parametrize("idle_port", ["ouch50", "ouch50_backup", "ouch42", "itch"])
@pytest.mark.parametrize("leaves", [False, True])
def test_cancel_on_disconnect_replays_alike_when_the_account_has_an_idle_second_login(
    tmp_path, idle_port, leaves
):
    (tmp_path / "day.toml").write_text(
        'speed = 0\nsymbols = [{ symbol = "ABC" }]\n'
        'accounts = [{ username = "ALICE", password = "secret", cancel_on_disconnect = true }]'
    )
    with serve(tmp_path, tmp_path / "day.toml", "--record", tmp_path / "a") as served:
        first = Blocking(served.address("ouch50"))
        idle = Blocking(served.address(idle_port), sequence=0)
        first.send(ouch50.EnterOrder(1, "B", 100, "ABC", 10**6))
        leaving = [first, idle] if leaves else [first]
        for client in leaving:
            client.socket.sendall(LOGOUT)
            client.to_the_end()
        again = Blocking(served.address("ouch50"))
        again.send(ouch50.AccountQuery())
        while not any(each[:1] == b"Q" for each in again.messages):
            again.read()
        served.stop()
    is_cancelled = leaves or not idle_port.startswith("ouch50")
    assert bytes(each[0] for each in again.messages) == (b"SACQ" if is_cancelled else b"SAQ")
    assert haltcross("replay", "--orders", tmp_path / "a").stdout.endswith("differences: none\n")


def test_a_recording_of_release_0_1_replays_and_is_audited():
    path = CHECKOUT / "tests" / "fixtures" / "format-1" / "recording.pcapng"
    assert haltcross("replay", "--orders", path).stdout == (
        "3 requests, 3 recorded replies; differences: none\n"
    )
    assert haltcross("audit", path).stdout.endswith("violations: none\n")


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """A folder with two recordings in which ALICE trades, and then hangs up and so is cancelled."""
    folder = tmp_path_factory.mktemp("recordings")
    (folder / "day.toml").write_text(
        'speed = 0\nsymbols = [{ symbol = "ABC" }]\naccounts = [\n'
        '{ username = "ALICE", password = "secret", cancel_on_disconnect = true },\n'
        '{ username = "BOB", password = "secret" }]'
    )
    for name in ("a", "b"):
        (folder / "ready.json").unlink(missing_ok=True)
        with serve(folder, folder / "day.toml", "--record", folder / name) as served:
            alice, bob = (Blocking(served.address("ouch50"), x) for x in ("ALICE", "BOB"))
            served.ctl("order", "ABC", "sell", 50, 99)
            for n in (1, 2, 3):
                for client, side, shares in ((alice, "B", 150), (bob, "S", 100)):
                    client.send(ouch50.EnterOrder(n, side, shares, "ABC", 10**6 + 100 * n))
                    while sum(each[:1] == b"A" for each in client.messages) < n:
                        client.read()
            alice.socket.shutdown(socket.SHUT_WR)
            assert alice.to_the_end()[-1][17:18] == b"Z"
            bob.socket.close()
    return folder


def test_a_hang_up_that_is_recorded_after_its_cancels_leaves_nothing_out(recordings):
    result = haltcross("replay", "--orders", recordings / "a")
    assert result.returncode == 0 and "Not compared" not in result.stdout


def test_two_recordings_together_are_two_sessions(recordings):
    both = recordings / "a", recordings / "b"
    assert "in 2 sessions; differences: none" in haltcross("replay", "--orders", *both).stdout

    def messages_audited(*paths):
        return int(haltcross("audit", *paths).stdout.splitlines()[-1].split()[0])

    assert 2 * messages_audited(recordings / "a") == messages_audited(*both)


def test_no_lost_frame_and_no_late_start_makes_a_false_difference(recordings, tmp_path):
    data = (recordings / "a").read_bytes()
    pieces = []  # The pcapng's blocks
    while data:
        size = int.from_bytes(data[4:8], "little")
        pieces.append(data[:size])
        data = data[size:]
    for n in range(2, len(pieces)):
        for kept in (pieces[:n] + pieces[n + 1 :], pieces[:2] + pieces[n:]):
            (tmp_path / "a").write_bytes(b"".join(kept))
            with suppress(InvalidError):  # There is nothing to compare.
                assert replay_orders(CaptureFile(tmp_path / "a"), None, []) == 0, (n, len(kept))
