"""Each check of the drill passes a sound program, fails a broken one, or says it saw nothing."""

import pytest
import trio
from junitparser import JUnitXml
from msgspec.structs import replace

from haltcross.protocol import mold, ouch50
from haltcross.tools.certify.watch.checks import CHECKS
from support.broken.defects import on_connections, on_logins, on_replies, wrap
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
        (r.trial.name, r.observed) for r in results if r.trial.uses in used and r.status != "passed"
    ]
    assert unpassed == []
    assert {r.status for r in results if r.trial.uses not in used} == {"not seen"}
    assert [text for r in results for text in r.warnings] == ["It did not slow down."]


def test_a_program_that_is_never_idle_does_not_show_its_heartbeats():
    results = watch(lambda client: setattr(client.trader, "REST", 0.2), ["heartbeats.ouch50"])
    assert [each.status for each in results.values()] == ["not seen"]


def test_what_a_program_gives_no_chance_to_see_is_not_passed():
    results = watch(lambda client: setattr(client.trader, "is_trading", False), feed=None)
    unseen = {
        r.trial.case.name
        for r in results.values()
        if r.trial.uses == "ouch50" and r.status != "passed"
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


def crashing(letters, is_fatal=lambda m: True):
    return lambda client: on_replies(client, letters, lambda m: 1 / 0 if is_fatal(m) else m)


def links(client):
    return client.entry.soup, client.feed.soup


def sends_no_heartbeats(client):
    def mute(connection):
        wrap(connection.session, "data_to_send", lambda true, now: true(now).replace(b"\0\1R", b""))

    on_connections(client, mute)


def asks_one_late(client):
    on_logins(
        client, lambda x: replace(x, requested_sequence_number=x.requested_sequence_number + 1)
    )


def asks_for_live_messages_only(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


def never_comes_back(client):
    for link in links(client):
        wrap(link, "_lost", lambda true, error, link=link: setattr(link, "_is_done", True))


def dies_at_a_drop(client):
    for link in links(client):
        link._lost = lambda error: client.program.exit(0)


def dies_at_end_of_session(client):
    for link in links(client):
        link._lost = lambda error: client.program.exit(1)


def knows_one_address(client):
    for link in links(client):
        link.addresses = link.addresses[:1]


def waits_for_ever(client):
    for link in links(client):
        link.SILENCE_SECONDS = 10**6


def hardly_pauses(client):
    for link in links(client):
        link.RETRY_SECONDS = 0.004, 0.004


def reads_whole_packets_only(client):
    def check(connection):
        wrap(connection, "_take", lambda true, data: true(data) if len(data) > 2 else 1 / 0)

    on_connections(client, check)


def resends_as_new(client):
    def resend():
        lost, client.entry.unanswered = client.entry.unanswered, {}
        for kind, name in lost:
            if kind == "O":
                client.entry.enter(client.entry.blotter.orders[name].terms)

    client.entry.resend = resend


def reuses_a_number(client):
    wrap(client.entry, "_new_name", lambda true: str(min(int(true()), 5)))


def cancels_blindly(client):
    client.trader.withdraw = client.cancel


def retries_at_once(client):
    async def retry(terms):
        await trio.sleep(0.005)
        client.entry.enter(terms)

    def on_reject(m):
        terms = client.entry.blotter.orders[str(m.user_ref_num)].terms
        client.trader.nursery.start_soon(retry, terms)
        return m

    on_replies(client, "J", on_reject)


def sends_a_bad_side(client):
    def spoil(true, request):
        true(replace(request, side="?") if isinstance(request, ouch50.EnterOrder) else request)

    wrap(client.entry, "_send", spoil)


def has_another_password(client):
    for link in links(client):
        link.password = "other"


def joins_one_late(client):
    wrap(client.feed.soup, "resume", lambda true, session, number: true(session, number + 1))


def re_requesting(change):
    def defect(client):
        def request(true, now):
            asked = true(now)
            header = asked and change(mold.decode_header(asked), client.seen)
            return header and mold.encode_packet(header)

        client.seen = set()
        wrap(client.feed.receiver, "request", request)

    return defect


def once_for_each(key):
    return re_requesting(lambda x, seen: None if key(x) in seen else seen.add(key(x)) or x)


def ignores_heartbeats(client):
    wrap(client.feed, "take_datagram", lambda true, data: len(data) > 20 and true(data))


def counts_doubles(client):
    def take(true, data):
        client.copies = client.copies + 1 if data == client.last else 1
        client.last = data
        if client.copies == 3 and len(data) > 20:  # One more than the two lines bring
            client.feed.receiver.next_sequence += 100
        true(data)

    client.last, client.copies = b"", 0
    wrap(client.feed, "take_datagram", take)


DEFECTS = [
    ("login.ouch50", sends_a_bad_side, "side"),
    ("login.itch", has_another_password, "wrong password"),
    ("snapshot.glimpse", joins_one_late, "one from"),
    ("heartbeats.itch", sends_no_heartbeats, "sent nothing"),
    ("fills.ouch50", crashing("E"), "status 1"),
    ("rejects.ouch50", crashing("J"), "status 1"),
    ("rejects.ouch50", retries_at_once, "orders a second"),
    ("throttle.ouch50", retries_at_once, "orders a second"),
    ("halt.itch", crashing("J", lambda m: m.extension == 2), "status 1"),
    ("cross-fill.ouch50", crashing("E", lambda m: m.liquidity_flag == "K"), "status 1"),
    ("pause.itch", crashing("H", lambda m: m.trading_state == "P"), "status 1"),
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
    ("gap.mold", re_requesting(lambda x, seen: None), "no request"),
    ("tail-gap.mold", ignores_heartbeats, "no request"),
    ("repeated-packets.mold", counts_doubles, "no request"),
    ("lost-repair.mold", once_for_each(lambda x: x.sequence_number), "never brought"),
    ("partial-repair.mold", once_for_each(lambda x: x[1] + x[2]), "never brought"),
    ("re-requests.mold", re_requesting(lambda x, seen: x._replace(session="X")), "session 'X'"),
    ("end-of-session.itch", dies_at_end_of_session, "status 1"),
]


def test_each_check_has_a_defect_that_fails_it():
    assert {name.partition(".")[0] for name, _, _ in DEFECTS} == set(CHECKS)


@pytest.mark.parametrize(("name", "defect", "observed"), DEFECTS)
def test_a_broken_trader_fails_the_check_for_its_defect(name, defect, observed):
    service = name.partition(".")[2]
    halves = (
        {"orders": service, "feed": None} if "ouch" in name else {"orders": None, "feed": service}
    )
    result = watch(defect, [name], known_ports=frozenset({"itch_backup"}), **halves)[name]
    assert (result.status, observed in result.observed) == ("failed", True), (
        result.observed,
        result.warnings,
    )
    assert result.transcript


def test_a_program_that_was_never_given_a_backup_port_does_not_fail_for_staying():
    result = watch(knows_one_address, ["failover.itch"])["failover.itch"]
    assert result.status == "not seen" and "--port itch_backup=NUMBER" in result.observed


def test_a_double_cannot_be_told_from_an_order_that_is_always_the_same():
    def same_every_time(client):
        resends_as_new(client)
        wrap(client.entry, "enter", lambda true, terms: true(terms._replace(shares=100)))

    assert watch(same_every_time, ["duplicates.ouch50"])["duplicates.ouch50"].status == "not seen"


def test_a_crash_fails_one_exercise_and_the_drill_goes_on_in_a_new_session():
    results = watch(crashing("J"), ["halt.itch", "pause.itch", "drop.itch"], orders=None)
    assert [each.status for each in results.values()] == ["failed", "failed", "passed"]


def test_an_accepted_exit_is_neither_a_failure_nor_a_pass():
    result = watch(crashing("J"), ["halt.itch"], accepted_exits=frozenset({1}))["halt.itch"]
    assert result.status == "not seen"


PLAIN = "--", *PYTHON, SUPPORT / "plain_client.py", "--host", "{host}", "--itch", "{itch}"


def test_the_reports_tell_not_seen_from_passed(tmp_path):
    words = "--watch", "--timeout", 1, "--report", tmp_path, "--username", "DESK7", "--tag"
    others = "failover,silence,refused-login,cut-packet,sequence-numbers"
    login = "--login", "DESK7 secret"
    result = haltcross("certify", *words, "recovery", "--without", others, *PLAIN, *login)
    assert result.returncode == 0, result.stdout
    assert "No fault seen: 1 passed, 10 not seen." in result.stdout
    assert "It never used ouch50, ouch42, glimpse, mold." in result.stdout
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert [f"{x.name}.{x.classname}" for x in suite if x.is_passed] == ["drop.itch"]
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
    result = haltcross("certify", *words, *PLAIN, "--login", "BROKERsecret", "--on", "J", *then)
    assert "Not ready: 1 failed" in result.stdout and observed in result.stdout, result.stdout


def test_a_check_that_is_named_must_be_seen(tmp_path):
    words = "--watch", "--timeout", 1, "--report", tmp_path, "--case", "login,gap"
    result = haltcross("certify", *words, *PLAIN, "--login", "BROKERsecret")
    assert result.returncode == 1 and "\nIncomplete: 1 passed, 4 not seen." in result.stdout


def test_a_program_that_does_not_start_has_nothing_passed(tmp_path):
    words = "--watch", "--report", tmp_path, "--", *PYTHON, "-c", "import my_config"
    result = haltcross("certify", *words)
    assert result.returncode == 1 and "\nNothing was tested: 57 not run" in result.stdout
    assert "No module named 'my_config' before it connected" in result.stdout
