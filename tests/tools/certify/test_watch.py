"""Each check of the drill passes a sound program, fails a broken one, or says it saw nothing."""

import pytest
import trio
from junitparser import JUnitXml
from msgspec.structs import replace

from haltcross.protocol import mold, ouch50
from haltcross.protocol.mold.packets import HEADER_BYTES
from haltcross.tools.certify.watch.checks import CHECKS
from haltcross.tools.certify.watch.exercises import EXERCISES
from haltcross.tools.certify.watch.grades import Grades
from support.broken.defects import on_connections, on_logins, on_replies, sessions_of, wrap
from support.browser import open_page
from support.fuzzing import PYTHON, SUPPORT
from support.process import haltcross
from support.watched_trader import watch


@pytest.mark.parametrize(("orders", "feed"), [("ouch50", "glimpse"), ("ouch42", "mold")])
def test_a_sound_trader_passes_every_check_on_its_ports_and_no_other(orders, feed):
    used = {orders, feed}
    if feed == "glimpse":
        used.add("itch")
    results = watch(orders=orders, feed=feed).values()
    unpassed = [
        (result.trial.name, result.observed)
        for result in results
        if result.trial.uses in used and result.status != "passed"
    ]
    assert unpassed == []
    assert {result.status for result in results if result.trial.uses not in used} == {"not seen"}
    assert [text for result in results for text in result.warnings] == ["It did not slow down."]


def test_a_program_that_is_never_idle_does_not_show_its_heartbeats():
    results = watch(
        lambda client: setattr(client.trader, "IDLE_SECONDS", 0.2), ["heartbeats.ouch50"]
    )
    assert [result.status for result in results.values()] == ["not seen"]


def test_what_a_program_gives_no_chance_to_see_is_not_passed():
    results = watch(lambda client: setattr(client.trader, "is_trading", False), feed=None)
    unseen = {
        result.trial.case.name
        for result in results.values()
        if result.trial.uses == "ouch50" and result.status != "passed"
    }
    assert unseen == {
        "fills",
        "rejects",
        "throttle",
        "cross-fill",
        "duplicates",
        "identifiers",
        "dead-orders",
    }
    assert {results[f"{name}.ouch50"].status for name in unseen} == {"not seen"}


def crashes_at(letters, is_fatal=lambda message: True):
    """Return a defect that raises at each message of these types for which `is_fatal` is true."""

    def crash_if_fatal(message):
        if is_fatal(message):
            raise RuntimeError("a planted crash")
        return message

    return lambda client: on_replies(client, letters, crash_if_fatal)


def sends_no_heartbeats(client):
    def mute(connection):
        wrap(
            connection.session,
            "data_to_send",
            lambda original, now: original(now).replace(b"\0\1R", b""),
        )

    on_connections(client, mute)


def asks_one_late(client):
    def skip_one(login):
        return replace(login, requested_sequence_number=login.requested_sequence_number + 1)

    on_logins(client, skip_one)


def asks_for_live_messages_only(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


def never_comes_back(client):
    for session in sessions_of(client):
        wrap(
            session,
            "_lost",
            lambda original, error, session=session: setattr(session, "_is_done", True),
        )


def dies_at_a_drop(client):
    for session in sessions_of(client):
        session._lost = lambda error: client.program.exit(0)


def dies_at_end_of_session(client):
    for session in sessions_of(client):
        session._lost = lambda error: client.program.exit(1)


def knows_one_address(client):
    for session in sessions_of(client):
        session.addresses = session.addresses[:1]


def waits_for_ever(client):
    for session in sessions_of(client):
        session.SILENCE_SECONDS = 10**6


def hardly_pauses(client):
    for session in sessions_of(client):
        session.RETRY_SECONDS = 0.004, 0.004


def reads_whole_packets_only(client):
    def take(original, data):
        if len(data) <= 2:
            raise RuntimeError("a planted crash")
        original(data)

    on_connections(client, lambda connection: wrap(connection, "_take", take))


def resends_as_new(client):
    def resend():
        lost = client.entry.unanswered
        client.entry.unanswered = {}
        for kind, name in lost:
            if kind == "O":
                client.entry.enter(client.entry.blotter.orders[name].terms)

    client.entry.resend = resend


def reuses_a_number(client):
    wrap(client.entry, "_new_name", lambda original: str(min(int(original()), 5)))


def cancels_blindly(client):
    client.trader.withdraw = client.cancel


def retries_at_once(client):
    async def retry(terms):
        await trio.sleep(0.005)
        client.entry.enter(terms)

    def on_reject(message):
        terms = client.entry.blotter.orders[str(message.user_ref_num)].terms
        client.trader.nursery.start_soon(retry, terms)
        return message

    on_replies(client, "J", on_reject)


def sends_a_bad_side(client):
    def spoil(original, request):
        original(replace(request, side="?") if isinstance(request, ouch50.EnterOrder) else request)

    wrap(client.entry, "_send", spoil)


def has_another_password(client):
    for session in sessions_of(client):
        session.password = "other"


def joins_one_late(client):
    wrap(
        client.feed.soup, "resume", lambda original, session, number: original(session, number + 1)
    )


def change_re_requests(client, change):
    """Have the client send `change(header)` in place of each re-request, or nothing for None."""

    def request(original, now):
        data = original(now)
        if not data:
            return None
        header = change(mold.decode_header(data))
        return mold.encode_packet(header) if header else None

    wrap(client.feed.receiver, "request", request)


def never_re_requests(client):
    change_re_requests(client, lambda header: None)


def re_requests_another_session(client):
    change_re_requests(client, lambda header: header._replace(session="X"))


def re_requests_once_for_each(key):
    """Return a defect that drops a re-request if an earlier one had the same `key(header)`."""

    def defect(client):
        keys_sent = set()

        def drop_repeats(header):
            if key(header) in keys_sent:
                return None
            keys_sent.add(key(header))
            return header

        change_re_requests(client, drop_repeats)

    return defect


def start_of_gap(header):
    return header.sequence_number


def end_of_gap(header):
    _session, first, count = header
    return first + count


def ignores_heartbeats(client):
    def take(original, data):
        if len(data) > HEADER_BYTES:
            original(data)

    wrap(client.feed, "take_datagram", take)


def counts_doubles(client):
    def take(original, data):
        client.copies = client.copies + 1 if data == client.last else 1
        client.last = data
        if client.copies == 3 and len(data) > HEADER_BYTES:  # One more than the two lines bring
            client.feed.receiver.next_sequence += 100
        original(data)

    client.last = b""
    client.copies = 0
    wrap(client.feed, "take_datagram", take)


# A check, a defect that must fail it, and words that the report must hold
DEFECTS = [
    ("login.ouch50", sends_a_bad_side, "side"),
    ("login.itch", has_another_password, "wrong password"),
    ("snapshot.glimpse", joins_one_late, "one from"),
    ("heartbeats.itch", sends_no_heartbeats, "sent nothing"),
    ("fills.ouch50", crashes_at("E"), "status 1"),
    ("rejects.ouch50", crashes_at("J"), "status 1"),
    ("rejects.ouch50", retries_at_once, "orders a second"),
    ("throttle.ouch50", retries_at_once, "orders a second"),
    ("halt.itch", crashes_at("J", lambda message: message.extension == 2), "status 1"),
    (
        "cross-fill.ouch50",
        crashes_at("E", lambda message: message.liquidity_flag == "K"),
        "status 1",
    ),
    ("pause.itch", crashes_at("H", lambda message: message.trading_state == "P"), "status 1"),
    ("split-packets.itch", reads_whole_packets_only, "status 1"),
    ("drop.ouch50", never_comes_back, "did not come back"),
    ("cut-packet.itch", dies_at_a_drop, "status 0"),
    ("sequence-numbers.ouch50", asks_one_late, "was never sent"),
    ("sequence-numbers.itch", asks_for_live_messages_only, "asking for message 0"),
    ("duplicates.ouch50", resends_as_new, "as new"),
    ("failover.itch", knows_one_address, "did not move"),
    ("silence.ouch50", waits_for_ever, "did not come back"),
    ("refused-login.itch", hardly_pauses, "logins in"),
    ("identifiers.ouch50", reuses_a_number, "used for another order"),
    ("dead-orders.ouch50", cancels_blindly, "the latest by"),
    ("gap.mold", never_re_requests, "no request"),
    ("tail-gap.mold", ignores_heartbeats, "no request"),
    ("repeated-packets.mold", counts_doubles, "no request"),
    ("lost-repair.mold", re_requests_once_for_each(start_of_gap), "never brought"),
    ("partial-repair.mold", re_requests_once_for_each(end_of_gap), "never brought"),
    ("re-requests.mold", re_requests_another_session, "session 'X'"),
    ("end-of-session.itch", dies_at_end_of_session, "status 1"),
]


def test_each_check_has_a_defect_that_fails_it():
    assert {name.partition(".")[0] for name, _, _ in DEFECTS} == set(CHECKS)


@pytest.mark.parametrize(("name", "defect", "observed"), DEFECTS)
def test_a_broken_trader_fails_the_check_for_its_defect(name, defect, observed):
    service = name.partition(".")[2]
    if "ouch" in name:
        ports = {"orders": service, "feed": None}
    else:
        ports = {"orders": None, "feed": service}
    result = watch(defect, [name], known_ports=frozenset({"itch_backup"}), **ports)[name]
    assert (result.status, observed in result.observed) == ("failed", True), (
        result.observed,
        result.warnings,
    )
    assert result.transcript


def test_grades_ignore_a_check_that_was_not_chosen_but_refuse_a_misspelt_one():
    grades = Grades([])
    grades.mark_passed("cut-packet", "itch", "it came back")
    with pytest.raises(KeyError, match="no check named 'cut'"):
        grades.mark_passed("cut", "itch", "it came back")


def test_checks_and_exercises_name_each_other():
    assert {name for check in CHECKS.values() for name in check.exercises} == set(EXERCISES)


@pytest.mark.parametrize(
    ("name", "exit_status", "grade"),
    [
        ("refused-login.itch", 1, "passed"),
        ("refused-login.itch", -11, "failed"),
        ("end-of-session.itch", 0, "passed"),
        ("drop.itch", 0, "failed"),
    ],
)
def test_the_exercise_decides_whether_an_exit_passes(name, exit_status, grade):
    def exits_when_disconnected(client):
        client.feed.soup._lost = lambda error: client.program.exit(exit_status)

    assert watch(exits_when_disconnected, [name], orders=None)[name].status == grade


@pytest.mark.parametrize("defect", [never_comes_back, dies_at_a_drop])
def test_a_program_that_fails_the_first_drop_is_spared_the_others(defect):
    results = watch(defect, ["drop.itch", "silence.itch"], orders=None)
    assert results["drop.itch"].status == "failed"
    assert results["silence.itch"].observed == "it does not come back after a drop"


def test_a_program_that_was_never_given_a_backup_port_does_not_fail_for_staying():
    result = watch(knows_one_address, ["failover.itch"])["failover.itch"]
    assert result.status == "not seen" and "--port itch_backup=NUMBER" in result.observed


def test_a_double_cannot_be_told_from_an_order_that_is_always_the_same():
    def same_every_time(client):
        resends_as_new(client)
        wrap(client.entry, "enter", lambda original, terms: original(terms._replace(shares=100)))

    assert watch(same_every_time, ["duplicates.ouch50"])["duplicates.ouch50"].status == "not seen"


def test_a_crash_fails_one_exercise_and_the_drill_goes_on_in_a_new_session():
    results = watch(crashes_at("J"), ["halt.itch", "pause.itch", "drop.itch"], orders=None)
    assert [result.status for result in results.values()] == ["failed", "failed", "passed"]


def test_an_accepted_exit_is_neither_a_failure_nor_a_pass():
    result = watch(crashes_at("J"), ["halt.itch"], accepted_exits=frozenset({1}))["halt.itch"]
    assert result.status == "not seen"


PLAIN_CLIENT = "--", *PYTHON, SUPPORT / "plain_client.py", "--host", "{host}", "--itch", "{itch}"


def test_the_reports_tell_not_seen_from_passed(tmp_path):
    words = "--watch", "--timeout", 1, "--report", tmp_path, "--username", "DESK7", "--tag"
    others = "failover,silence,refused-login,cut-packet,sequence-numbers"
    login = "--login", "DESK7 secret"
    result = haltcross("certify", *words, "recovery", "--without", others, *PLAIN_CLIENT, *login)
    assert result.returncode == 0, result.stdout
    assert "No fault seen: 1 passed, 10 not seen." in result.stdout
    assert "It never used ouch50, ouch42, glimpse, mold." in result.stdout
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert [f"{case.name}.{case.classname}" for case in suite if case.is_passed] == ["drop.itch"]
    assert suite.skipped == 10
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert page.locator(".marks .passed").count() == 1
        assert "it never connected" in page.locator('[id="gap.mold"]').inner_text()


@pytest.mark.parametrize(
    ("then", "observed"),
    [
        (["--then", "freeze"], "held unread bytes"),
        (
            ["--report", SUPPORT.parent / "fixtures/crashes/python-thread.txt"],
            "an uncaught error at",
        ),
    ],
)
def test_a_process_that_lives_on_without_its_reader_fails(tmp_path, then, observed):
    words = "--watch", "--timeout", 1, "--report", tmp_path, "--case", "pause.itch"
    result = haltcross(
        "certify", *words, *PLAIN_CLIENT, "--login", "BROKERsecret", "--on", "J", *then
    )
    assert "Not ready: 1 failed" in result.stdout and observed in result.stdout, result.stdout


def test_a_check_that_is_named_must_be_seen(tmp_path):
    words = "--watch", "--timeout", 1, "--report", tmp_path, "--case", "login,gap"
    result = haltcross("certify", *words, *PLAIN_CLIENT, "--login", "BROKERsecret")
    assert result.returncode == 1 and "\nIncomplete: 1 passed, 4 not seen." in result.stdout


def test_a_program_that_does_not_start_has_nothing_passed(tmp_path):
    words = "--watch", "--report", tmp_path, "--", *PYTHON, "-c", "import my_config"
    result = haltcross("certify", *words)
    assert result.returncode == 1 and "\nNothing was tested: 57 not run" in result.stdout
    assert "No module named 'my_config' before it connected" in result.stdout
