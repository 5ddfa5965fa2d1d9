"""A pass must have tested something, a lawful client must not fail, and a failure is explained."""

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
from support.broken.defects import on_replies, on_requests, sessions_of, wrap
from support.in_process import launcher, named, run_case, run_case_with, shipped
from support.needs import CHECKOUT

STORED_SUITE = CHECKOUT / "tests" / "fixtures" / "format-1" / "suite"
PROMPTS_OF_0_1 = {
    "connect", "enter", "replace", "cancel", "modify", "mass_cancel", "replay", "logout",
    "open_shares", "filled_shares", "order_price", "fill_price", "position", "best_bid",
    "best_ask", "bid_shares", "ask_shares", "last_sale", "state", "lower_collar", "upper_collar",
    "reference_price", "imbalance_shares",
}  # fmt: skip


def write_case(folder, steps, case_keys="", file_keys="thorough = true"):
    """Write a file of one case, and return its first trial. The arguments are TOML."""
    heading = '[[case]]\nname = "a"\ntitle = "A"\nrule = "R"'
    text = f"{file_keys}\n{heading}\n{case_keys}\nsteps = [{steps}]"
    (folder / "a.toml").write_text(text)
    return load_trials([folder], 1)[0]


# A pass must have tested something


def asks_for_a_retail_order(client):
    """Mark each order as retail, which is lawful on the wire but which the exchange refuses."""

    def change(message):
        if message.type != "O":
            return message
        if isinstance(message, ouch50.EnterOrder):
            return replace(
                message, appendage=(*message.appendage, *ouch50.options(customer_type="R"))
            )
        return replace(message, customer_type="R")

    on_requests(client, change)


@pytest.mark.parametrize("paths", [[], [STORED_SUITE]])
def test_a_client_whose_every_order_is_rejected_fails_every_halt_case(paths):
    trials = choose(load_trials(paths, 1), names=[], tags=["orders", "halts"], without=[])
    results = [run_case_with(trial, asks_for_a_retail_order) for trial in trials]
    assert len(results) >= 24
    assert {(result.status, result.expected, result.observed[:10]) for result in results} == {
        ("failed", "order A to be accepted", "J Rejected")
    }


def test_an_order_that_the_client_let_die_fails_the_case_that_needed_it():
    [trial] = named("long-halt.ouch50")
    result = run_case_with(trial, BROKEN["takes_heartbeats_for_silence"][0])
    assert result.expected == "the exchange to have sent 2 of Executed liquidity_flag=K"


BUY = '{ do = "enter", order = "A", side = "buy", shares = 100, price = 5 }'


@pytest.mark.parametrize(
    ("case_keys", "steps", "cause"),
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
def test_a_faulty_case_neither_passes_nor_blames_the_client(tmp_path, case_keys, steps, cause):
    result = run_case(write_case(tmp_path, steps, case_keys))
    assert result.status == "not run" and cause in result.observed


@pytest.mark.parametrize(("symbol", "status"), [("ABC", "passed"), ("XYZ", "failed")])
def test_what_is_expected_of_an_order_includes_its_symbol(tmp_path, symbol, status):
    trial = write_case(tmp_path, f'{BUY}, {{ expect = "Accepted", symbol = "{symbol}" }}')
    assert run_case(trial).status == status


# Adapters and cases of release 0.1


def as_in_release_0_1(prompts):
    """Return a launcher for an adapter that gives no `knows`, and appends to `prompts`."""

    def change(program):
        async def reply(original, prompt):
            prompts.append(prompt)
            return {key: value for key, value in (await original(prompt)).items() if key != "knows"}

        wrap(program.adapter, "reply", reply)

    return launcher(change)


@pytest.mark.long
def test_an_adapter_that_lists_nothing_gets_only_the_prompts_of_release_0_1():
    prompts = []
    trials = choose(shipped(), names=[], tags=[], without=["days", "codes"]) + named("every-noii")
    results = [run_case(trial, as_in_release_0_1(prompts)) for trial in trials]
    assert {result.status for result in results} == {"passed"}
    assert {prompt.get("question", prompt["do"]) for prompt in prompts} == PROMPTS_OF_0_1
    assert all(
        None in (prompt["orders"], prompt["feed"])
        for prompt in prompts
        if prompt["do"] == "connect"
    )
    assert {key for prompt in prompts if prompt["do"] == "enter" for key in prompt} == {
        "id", "do", "text", "after", "order", "side", "shares", "symbol", "price", "time_in_force",
        "display", "cross", "peg",
    }  # fmt: skip
    assert set().union(*(result.unasked for result in results)) == {
        "volume", "paired_shares", "near_price", "far_price", "imbalance_side", "depth",
        "operational_halt", "feed_time", "first_bid", "join_feed",
    }  # fmt: skip


def test_a_case_with_no_question_that_the_adapter_knows_is_not_a_pass(tmp_path):
    trial = write_case(tmp_path, '{ ask = "volume" }', 'uses = "itch"', file_keys="")
    result = run_case(trial, as_in_release_0_1([]))
    assert result.status == "not run" and "does not know volume" in result.observed


def test_the_cases_of_release_0_1_pass_with_their_own_questions_only():
    prompts = []
    trials = load_trials([STORED_SUITE], 1)
    statuses = [run_case(trial, as_in_release_0_1(prompts)).status for trial in trials]
    assert statuses == ["passed"] * 112
    prompts.clear()
    run_case(
        choose(trials, ["enter-cancel.ouch50"], tags=[], without=[])[0], as_in_release_0_1(prompts)
    )
    assert {prompt.get("question") for prompt in prompts} == {None, "open_shares"}


# A lawful client must not fail


def stops_after_reject_a(client):
    def lost(original, error):
        original.__self__._is_done = getattr(error, "code", "") == "A"
        original(error)

    for session in sessions_of(client):
        wrap(session, "_lost", lost)


def backs_off_for_10_s(client):
    for session in sessions_of(client):
        session.RETRY_SECONDS = 10, 10


def retries_ten_times_a_second(client):
    for session in sessions_of(client):
        session.RETRY_SECONDS = 0.07, 0.07


def waits_30_s_on_a_silent_server(client):
    for session in sessions_of(client):
        session.SILENCE_SECONDS = 30


def starts_in_12_s(client):
    async def start(original, nursery):
        await trio.sleep(12)
        await original(nursery)

    wrap(client, "start", start)


def ignores_broken_prints(client):
    on_replies(
        client, "B", lambda message: None if isinstance(message, itch.FeedMessage) else message
    )


def keeps_a_broken_trade_as_the_last_sale(client):
    def apply(original, message):
        book = client.feed.books[getattr(message, "stock_locate", 0)]
        last = book.last_sale
        original(message)
        if message.type == "B":
            book.last_sale = last

    wrap(client.feed, "apply", apply)


def keeps_to_its_first_mold_session(client):
    def take(original, datagram):
        if client.feed.receiver.session in (None, datagram[:10].decode().strip()):
            original(datagram)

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
    trials = choose(shipped(), names=[], tags=[tag], without=["days"])
    results = [run_case_with(trial, design, follows_new_sessions=False) for trial in trials]
    assert [
        (result.trial.name, result.observed) for result in results if result.status != "passed"
    ] == []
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
        def lost(error):
            if cause in str(error):
                client.program.exit(status)

        client.entry.soup._lost = lost

    assert run_case_with(named(case)[0], exits, follows_new_sessions=False).status == verdict


def test_a_client_that_promises_to_follow_new_sessions_is_held_to_it():
    [trial] = named("mold-new-session")
    assert run_case_with(trial, keeps_to_its_first_mold_session).status == "failed"


def test_a_client_that_went_on_after_a_shifted_login_may_not_give_up_later():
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
        def on_message(message):
            if getattr(message, "event_code", "") == event:
                client.program.exit(0)

        client.on_message = on_message

    result = run_case_with(named("open-to-close")[0], exits, follows_new_sessions=False)
    assert result.status == verdict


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


def busy_feed_case(folder, uses):
    """Return a trial in which one step puts a long run of messages on the feed."""
    case_keys = f'uses = "{uses}"\nmarket = {{ flow = 100, flow_mix = "real" }}'
    return write_case(folder, '{ command = "advance", by = 20 }', case_keys)


@pytest.mark.parametrize("uses", ["itch", "mold", "glimpse"])
@pytest.mark.parametrize("crashes", [False, True])
def test_the_search_finds_the_first_message_after_which_a_client_is_wrong(tmp_path, uses, crashes):
    """The client mishandles the twentieth execution, which the volume shows for ever after."""
    culprits = set()

    def mishandle(client):
        def change(message):
            culprits.add(f"E OrderExecuted stock_locate={message.stock_locate} .* match_number=20$")
            if crashes:
                raise RuntimeError("a planted crash")
            client.feed.books[message.stock_locate].volume += 1
            return message

        on_replies(
            client, "E", lambda message: change(message) if message.match_number == 20 else message
        )

    result = run_case_with(busy_feed_case(tmp_path, uses), mishandle)
    [culprit] = culprits
    assert re.match(rf"It is first wrong after message #[\d,]+: {culprit}", result.evidence[0])


def test_the_search_says_when_only_recovery_is_at_fault(tmp_path):
    case_keys = 'uses = "itch"\nmarket = { flow = 100, flow_mix = "real" }'
    steps = '{ command = "disconnect" }, { command = "advance", by = 1 }, { do = "return" }'

    def forgets_at_each_login(client):
        client.feed.soup.on_login = lambda is_new: client.feed.books.forget()

    result = run_case_with(write_case(tmp_path, steps, case_keys), forgets_at_each_login)
    assert "is right when the same messages come one by one" in result.evidence[0]


def test_the_coverage_table_counts_only_what_was_answered_for_in_a_passed_case():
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
