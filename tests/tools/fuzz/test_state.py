"""Legal histories and questions, against the reference client in this process, in virtual time."""

import re
from itertools import islice

import pytest
import trio
import trio.testing

from haltcross.protocol.captures import Batch, CaptureFlow
from haltcross.tools.captures.auditor import Auditor, Violation
from haltcross.tools.fuzz.campaign import Campaign
from haltcross.tools.fuzz.client_under_test import ClientUnderTest
from haltcross.tools.fuzz.state.feed_player import is_possible
from haltcross.tools.fuzz.state.histories import Histories
from haltcross.tools.fuzz.state.target import open_adapter_target
from haltcross.tools.harness.market.client_config import ClientConfig
from haltcross.tools.harness.timeouts import Timeouts
from support.broken import feed, orders
from support.broken.defects import on_replies, wrap
from support.fuzzing import PYTHON, fuzz
from support.in_process import changed_client_launcher
from support.process import HALTCROSS, haltcross

HISTORIES = Histories(1, [])


def campaign_on(folder, ports, change_client, cases, *, stops=True):
    async def run():
        client = ClientUnderTest([], ClientConfig(), Timeouts(step=3), ports)
        with scope:
            async with open_adapter_target(
                client, changed_client_launcher(change_client)
            ) as target:
                numbers = islice(HISTORIES.numbers(target.ports, (1, 1), ends=True), cases)
                await campaign.run(target, HISTORIES, numbers, 10**6)

    scope = trio.CancelScope()
    campaign = Campaign("client", 1, folder, lambda finding: stops and scope.cancel())
    trio.run(run, clock=trio.testing.MockClock(autojump_threshold=0))
    return campaign


def messages_of(acts):
    return [act.data for act in acts if act.kind in ("message", "lost")]


def test_every_history_passes_the_audit_and_together_they_hold_every_type():
    """The audit's findings on auctions' times and collars are ignored: those are made up."""
    types = set()
    for number in islice(HISTORIES.numbers(["itch", "mold", "glimpse"], (1, 1), ends=False), 90):
        acts = HISTORIES.case(number).acts
        found = Auditor().audit([Batch("itch50", False, messages_of(acts), CaptureFlow("file"), 1)])
        faults = (each.text for each in found if isinstance(each, Violation))
        assert [text for text in faults if not re.search("collars|NOII|into a period", text)] == []
        assert is_possible(acts)
        types |= {chr(data[0]) for data in messages_of(acts)}
    assert types >= set("SRHYLVWKJhAFECXDUPQBINO")


@pytest.mark.parametrize("needed", [b"R", b"H", b"A"])
def test_a_history_without_what_an_execution_needs_is_not_run(needed):
    cases = (HISTORIES.case(n).acts for n in HISTORIES.numbers(["itch"], (1, 1), ends=True))
    acts = next(each for each in cases if any(data[:1] == b"E" for data in messages_of(each)))
    assert not is_possible([act for act in acts if act.data[:1] not in (needed, b"F")])


def test_the_reference_client_is_never_wrong(tmp_path):
    campaign = campaign_on(tmp_path, [], lambda client: None, 15)
    assert (campaign.findings, campaign.notes) == ([], {})
    assert set(campaign.coverage.cases.values()) == {3} and len(campaign.coverage.cases) == 5


def loses_what_a_repair_repeats(client):
    def take(true, datagram):
        is_old = int.from_bytes(datagram[10:18]) < client.feed.receiver.next_sequence
        return None if is_old else true(datagram)

    wrap(client.feed, "take_datagram", take)


def skips_the_first_message_after_a_snapshot(client):
    wrap(client.feed.soup, "resume", lambda true, session, number: true(session, number + 1))


@pytest.mark.parametrize(
    ("port", "defect", "last"),
    [
        ("itch", feed.ignores_replaces, " U OrderReplace"),
        ("itch", feed.prints_every_execution, "printable=N"),
        ("itch", feed.heeds_every_markets_operational_halt, " h OperationalHalt"),
        ("mold", loses_what_a_repair_repeats, ""),
        ("glimpse", skips_the_first_message_after_a_snapshot, ""),
        ("ouch50", orders.takes_a_short_sale_for_a_purchase, ""),
        ("ouch42", orders.closes_an_order_at_any_cancel, " cancel "),
    ],
)
def test_a_wrong_answer_is_shrunk_to_a_few_messages(tmp_path, port, defect, last):
    [finding] = campaign_on(tmp_path, [port], defect, 16).findings
    assert (finding.kind, finding.is_confirmed, finding.is_prompted) == ("state", True, True)
    assert len(finding.acts) <= 6 and last in finding.story[-1], finding.story


def test_two_faults_are_two_findings_however_often_they_show(tmp_path):
    def both(client):
        on_replies(client, "XP", lambda m: None)

    findings = campaign_on(tmp_path, ["itch", "mold"], both, 10, stops=False).findings
    assert sorted(finding.acts[-1].data[:1] for finding in findings) == [b"P", b"X"]
    assert sum(finding.times_seen for finding in findings) > 2


def test_a_slow_client_is_no_finding(tmp_path):
    def lags(client):
        async def apply_later():
            async for true, message in waiting:
                await trio.sleep(0.05)
                true(message)

        put, waiting = trio.open_memory_channel(1000)
        client.program.adapter.nursery.start_soon(apply_later)
        wrap(client.feed.books, "apply", lambda *work: put.send_nowait(work))
        client.feed.soup.on_login = lambda is_new: None

    campaign = campaign_on(tmp_path, ["itch"], lags, 2)
    assert (campaign.findings, campaign.coverage.cases) == ([], {"itch": 2})


FORGETS_ADDS = (
    "import os; from haltcross.tools.client import adapter, feed_handler as f;"
    "true = f.FeedHandler.apply; f.FeedHandler.apply = lambda s, m: m.type == 'A' or true(s, m);"
    "adapter.answer_for_ready_file(os.environ['HALTCROSS_ENDPOINTS'])"
)


def test_from_the_command_line_a_finding_repeats_until_it_is_mended(tmp_path):
    words = "--adapter", "--use", "itch", "--cases", 1, "--timeout", 1
    result, [finding] = fuzz(tmp_path, "client", *words, "--", PYTHON[0], "-c", FORGETS_ADDS)
    assert result.returncode == 1 and "Only legal input was sent." in result.stdout
    assert [line.split()[1] for line in finding["story"]] == ["R", "A"]
    again = "fuzz", "repeat", finding["path"], "--timeout", 1, "--"
    assert "state: it gave " in haltcross(*again, PYTHON[0], "-c", FORGETS_ADDS).stdout
    assert haltcross(*again, *HALTCROSS, "client").returncode == 0


def test_an_adapter_takes_the_other_levels_too(tmp_path):
    words = "--adapter", "--use", "ouch42,mold", "--level", "content", "--cases", 4
    result, _ = fuzz(tmp_path, "client", *words, "--", *HALTCROSS, "client")
    assert result.returncode == 0 and "\nouch42: 2 cases" in result.stdout, result.stdout
