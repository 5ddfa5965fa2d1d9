"""No empty pass, no false failure, and a failure that can be acted on."""

import re

import pytest
import trio
from msgspec.structs import replace

from haltcross.protocol import itch, ouch50
from haltcross.tools.certify.coverage import coverage_table
from haltcross.tools.certify.reports import explain
from haltcross.tools.certify.suite.cases import choose, load_trials
from haltcross.tools.harness.timeouts import Timeouts
from support.broken import BROKEN
from support.broken.defects import on_replies, on_requests, wrap
from support.in_process import launcher, named, run_case, run_case_with, shipped
from support.needs import CHECKOUT

STORED_SUITE = CHECKOUT / "tests" / "fixtures" / "format-1" / "suite"
PROMPTS_OF_0_1 = {
    "connect", "enter", "replace", "cancel", "modify", "mass_cancel", "replay", "logout",
    "open_shares", "filled_shares", "order_price", "fill_price", "position", "best_bid",
    "best_ask", "bid_shares", "ask_shares", "last_sale", "state", "lower_collar", "upper_collar",
    "reference_price", "imbalance_shares",
}  # fmt: skip


def own_case(folder, steps, head="", top="thorough = true"):
    text = f'{top}\n[[case]]\nname = "a"\ntitle = "A"\nrule = "R"\n{head}\nsteps = [{steps}]'
    (folder / "a.toml").write_text(text)
    return load_trials([folder], 1)[0]


def links(client):
    return client.entry.soup, client.feed.soup


# No empty pass


def asks_for_a_retail_order(client):
    """Mark each order as retail, which is lawful on the wire but which the exchange refuses."""

    def change(m):
        if m.type != "O":
            return m
        if isinstance(m, ouch50.EnterOrder):
            return replace(m, appendage=(*m.appendage, *ouch50.options(customer_type="R")))
        return replace(m, customer_type="R")

    on_requests(client, change)


@pytest.mark.parametrize("paths", [[], [STORED_SUITE]])
def test_a_client_whose_every_order_is_rejected_fails_every_halt_case(paths):
    trials = choose(load_trials(paths, 1), [], ["orders", "halts"], [])
    results = [run_case_with(trial, asks_for_a_retail_order) for trial in trials]
    assert len(results) >= 24
    assert {(r.status, r.expected, r.observed[:10]) for r in results} == {
        ("failed", "order A to be accepted", "J Rejected")
    }


def test_an_order_that_the_client_let_die_fails_the_case_that_needed_it():
    [trial] = named("long-halt.ouch50")
    result = run_case_with(trial, BROKEN["takes_heartbeats_for_silence"][0])
    assert result.expected == "the exchange to have sent 2 of Executed liquidity_flag=K"


BUY = '{ do = "enter", order = "A", side = "buy", shares = 100, price = 5 }'


@pytest.mark.parametrize(
    ("head", "steps", "cause"),
    [
        ("", '{ command = "operational_halt" },' + BUY, "does not say `rejected`"),
        ("", BUY.replace(" }", ", rejected = true }"), "should have been rejected"),
        ("", BUY + ', { send = "Canceled", order = "A", quantity = 101 }', "only 100 shares"),
        ('uses = "itch"', '{ send = "OrderDelete", order_reference = 5 }', "no order with that"),
        ('uses = "itch"', '{ send = "Noii", symbol = "NONE" }', "NONE, which has no locate"),
        ('uses = "itch"', '{ ask = "state", symbol = "NONE" }', "has not named NONE"),
        ('uses = "itch"', '{ command = "withhold" }, { do = "connect" }', "no question was put"),
        ('uses = "itch"', '{ expect = "Noii" }', "expects at least 1 of Noii, but 0 were sent"),
    ],
)
def test_a_faulty_case_neither_passes_nor_blames_the_client(tmp_path, head, steps, cause):
    result = run_case(own_case(tmp_path, steps, head))
    assert result.status == "not run" and cause in result.observed


@pytest.mark.parametrize(("symbol", "status"), [("ABC", "passed"), ("XYZ", "failed")])
def test_what_is_expected_of_an_order_includes_its_symbol(tmp_path, symbol, status):
    trial = own_case(tmp_path, f'{BUY}, {{ expect = "Accepted", symbol = "{symbol}" }}')
    assert run_case(trial).status == status


# Adapters and cases of release 0.1


def as_in_release_0_1(heard):
    def change(program):
        async def reply(true, prompt):
            heard.append(prompt)
            return {key: value for key, value in (await true(prompt)).items() if key != "knows"}

        wrap(program.adapter, "reply", reply)

    return launcher(change)


@pytest.mark.long
def test_an_adapter_that_lists_nothing_gets_only_the_prompts_of_release_0_1():
    heard = []
    trials = choose(shipped(), [], [], ["days", "codes"]) + named("every-noii")
    results = [run_case(trial, as_in_release_0_1(heard)) for trial in trials]
    assert {result.status for result in results} == {"passed"}
    assert {prompt.get("question", prompt["do"]) for prompt in heard} == PROMPTS_OF_0_1
    assert all(None in (p["orders"], p["feed"]) for p in heard if p["do"] == "connect")
    assert {key for prompt in heard if prompt["do"] == "enter" for key in prompt} == {
        "id", "do", "text", "after", "order", "side", "shares", "symbol", "price", "time_in_force",
        "display", "cross", "peg",
    }  # fmt: skip
    assert set().union(*(result.unasked for result in results)) == {
        "volume", "paired_shares", "near_price", "far_price", "imbalance_side", "depth",
        "operational_halt", "feed_time", "first_bid", "join_feed",
    }  # fmt: skip


def test_a_case_with_no_question_that_the_adapter_knows_is_not_a_pass(tmp_path):
    trial = own_case(tmp_path, '{ ask = "volume" }', 'uses = "itch"', top="")
    result = run_case(trial, as_in_release_0_1([]))
    assert result.status == "not run" and "does not know volume" in result.observed


def test_the_cases_of_release_0_1_pass_with_their_own_questions_only():
    heard, trials = [], load_trials([STORED_SUITE], 1)
    assert [run_case(trial, as_in_release_0_1(heard)).status for trial in trials] == [
        "passed"
    ] * 112
    heard.clear()
    run_case(choose(trials, ["enter-cancel.ouch50"], [], [])[0], as_in_release_0_1(heard))
    assert {prompt.get("question") for prompt in heard} == {None, "open_shares"}


# No false failure


def stops_after_reject_a(client):
    def lost(true, error):
        true.__self__._is_done = getattr(error, "code", "") == "A"
        true(error)

    for link in links(client):
        wrap(link, "_lost", lost)


def backs_off_for_10_s(client):
    for link in links(client):
        link.RETRY_SECONDS = 10, 10


def retries_ten_times_a_second(client):
    for link in links(client):
        link.RETRY_SECONDS = 0.07, 0.07


def waits_30_s_on_a_silent_server(client):
    for link in links(client):
        link.SILENCE_SECONDS = 30


def starts_in_12_s(client):
    async def start(true, nursery):
        await trio.sleep(12)
        await true(nursery)

    wrap(client, "start", start)


def ignores_broken_prints(client):
    on_replies(client, "B", lambda m: None if isinstance(m, itch.FeedMessage) else m)


def keeps_a_broken_trade_as_the_last_sale(client):
    def apply(true, m):
        book = client.feed.books[getattr(m, "stock_locate", 0)]
        last = book.last_sale
        true(m)
        book.last_sale = last if m.type == "B" else book.last_sale

    wrap(client.feed, "apply", apply)


def keeps_to_its_first_mold_session(client):
    def take(true, datagram):
        if client.feed.receiver.session in (None, datagram[:10].decode().strip()):
            true(datagram)

    wrap(client.feed, "take_datagram", take)


@pytest.mark.parametrize(
    ("design", "tag", "warning"),
    [
        (stops_after_reject_a, "session", "After a login rejected with A, it did not come back"),
        (backs_off_for_10_s, "recovery", None),
        (retries_ten_times_a_second, "session", "more than 10 logins in 2 s"),
        (waits_30_s_on_a_silent_server, "session", None),
        (starts_in_12_s, "crosses", None),
        (ignores_broken_prints, "values", "Its volume keeps broken trades"),
        (keeps_a_broken_trade_as_the_last_sale, "itch", None),
        (keeps_to_its_first_mold_session, "mold", "it applied no more messages"),
    ],
)
@pytest.mark.long
def test_a_lawful_design_passes(design, tag, warning):
    trials = choose(shipped(), [], [tag], ["days"])
    results = [run_case_with(trial, design, follows_new_sessions=False) for trial in trials]
    assert [(r.trial.name, r.observed) for r in results if r.status != "passed"] == []
    warnings = [text for result in results for text in result.warnings]
    assert {warning in text for text in warnings} == ({True} if warning else set())


@pytest.mark.parametrize(
    ("case", "cause", "status", "verdict"),
    [
        ("end-of-session.ouch50", "ended the session", 0, "passed"),
        ("end-of-session.ouch50", "ended the session", 1, "failed"),
        ("refused-login.ouch50", "not authorized", 1, "passed"),
        ("refused-login.ouch50", "not authorized", -11, "failed"),
        ("drop-mid-packet.ouch50", "closed the connection", 0, "failed"),
    ],
)
def test_a_client_may_exit_only_after_a_cause_that_allows_its_status(case, cause, status, verdict):
    def exits(client):
        client.entry.soup._lost = lambda error: cause in str(error) and client.program.exit(status)

    assert run_case_with(named(case)[0], exits, follows_new_sessions=False).status == verdict


def test_a_client_that_promises_to_follow_new_sessions_is_held_to_it():
    [trial] = named("mold-new-session")
    assert run_case_with(trial, keeps_to_its_first_mold_session).status == "failed"


def test_a_client_that_went_on_after_an_odd_login_cannot_plead_it_later():
    def never_returns_again(client):
        drops = []

        def lost(error):
            drops.append(error)
            client.entry.soup._is_done = len(drops) == 2

        client.entry.soup._lost = lost

    result = run_case_with(named("login-granted-earlier")[0], never_returns_again)
    assert (result.status, result.expected) == ("failed", "a login")


@pytest.mark.parametrize(("event", "verdict"), [("C", "passed"), ("E", "failed")])
def test_a_client_may_exit_at_the_days_last_message_and_no_earlier(event, verdict):
    def exits(client):
        client.on_message = lambda m: (
            getattr(m, "event_code", "") == event and client.program.exit(0)
        )

    assert (
        run_case_with(named("open-to-close")[0], exits, follows_new_sessions=False).status
        == verdict
    )


@pytest.mark.parametrize(
    ("design", "timeouts", "option"),
    [
        (starts_in_12_s, Timeouts(start=11), "11 s; --start-timeout"),
        (waits_30_s_on_a_silent_server, Timeouts(reconnect=10), "25 s; --reconnect-timeout"),
    ],
)
def test_a_time_out_names_the_option_that_lifts_it(design, timeouts, option):
    assert option in run_case_with(named("silent-server")[0], design, timeouts=timeouts).observed


# Reports


def test_a_wrong_answer_shows_the_messages_that_decide_it_and_its_question_once():
    result = run_case_with(named("replaces-and-cuts")[0], BROKEN["ignores_replaces"][0])
    assert re.fullmatch(r"#\d+ U OrderReplace .*", result.evidence[-1])
    question = result.expected.partition("in answer to: ")[2]
    assert [line.split()[0] for line in explain(result) if question in line] == [
        "expected",
        "prompt",
    ]


def burst(folder, uses):
    head = f'uses = "{uses}"\nmarket = {{ flow = 100, flow_mix = "real" }}'
    return own_case(folder, '{ command = "advance", by = 20 }', head)


@pytest.mark.parametrize("uses", ["itch", "mold", "glimpse"])
@pytest.mark.parametrize("crashes", [False, True])
def test_the_search_finds_the_first_message_after_which_a_client_is_wrong(tmp_path, uses, crashes):
    """The client mishandles the twentieth execution, which the volume shows for ever after."""
    culprits = set()

    def mishandle(client):
        def change(m):
            culprits.add(f"E OrderExecuted stock_locate={m.stock_locate} .* match_number=20$")
            client.feed.books[m.stock_locate].volume += 1 / 0 if crashes else 1
            return m

        on_replies(client, "E", lambda m: change(m) if m.match_number == 20 else m)

    result = run_case_with(burst(tmp_path, uses), mishandle)
    [culprit] = culprits
    assert re.match(rf"It is first wrong after message #[\d,]+: {culprit}", result.evidence[0])


def test_the_search_says_when_only_recovery_is_at_fault(tmp_path):
    head = 'uses = "itch"\nmarket = { flow = 100, flow_mix = "real" }'
    steps = '{ command = "disconnect" }, { command = "advance", by = 1 }, { do = "return" }'

    def forgets_at_each_login(client):
        client.feed.soup.on_login = lambda is_new: client.feed.books.forget()

    result = run_case_with(own_case(tmp_path, steps, head), forgets_at_each_login)
    assert "is right when the same messages come one by one" in result.evidence[0]


def test_the_table_counts_only_what_was_answered_for_in_a_passed_case():
    def exercised(result, group):
        return set(
            next(row.exercised for row in coverage_table(result.exercised) if row.title == group)
        )

    [trial] = named("replaces-and-cuts")
    assert exercised(run_case(trial), "ITCH messages") == {
        "SystemEvent", "StockDirectory", "TradingAction", "RegShoRestriction", "MwcbDeclineLevel",
        "AddOrder", "AddOrderWithMpid", "OrderExecuted", "OrderCancel", "OrderDelete",
        "OrderReplace",
    }  # fmt: skip
    assert run_case_with(trial, BROKEN["ignores_replaces"][0]).exercised == set()
    [trial] = named("refused-login.ouch50")
    assert "a rejected login" in exercised(run_case(trial), "OUCH 5.0")
    assert "a rejected login" not in exercised(
        run_case_with(trial, stops_after_reject_a), "OUCH 5.0"
    )
