"""Whole campaigns, against programs with planted defects and against those with none."""

import signal
import socket
import subprocess
from math import inf

import pytest
import trio
from junitparser import JUnitXml

from haltcross.engine.book import BookSide
from haltcross.engine.errors import InvalidError
from haltcross.gateway.endpoints import Login
from haltcross.gateway.sequencing.sequencer import Sequencer
from haltcross.gateway.translation.orders.ouch42.port import Ouch42Port
from haltcross.tools.fuzz.campaign import Campaign
from haltcross.tools.fuzz.cases.catalogue import Catalogue
from haltcross.tools.fuzz.gateways.opening import open_gateway_target, resolve_target
from haltcross.tools.harness.timeouts import Timeouts
from support.frames import read
from support.fuzzing import PYTHON, SUPPORT, fuzz
from support.process import HALTCROSS, haltcross, refusal, serve


def assert_findings(result, findings, expected):
    """Assert that the run failed with exactly these findings, each confirmed and shrunk.

    `expected` maps a part of each finding's text to a part of each line of its story.
    """
    assert result.returncode == 1, result
    assert len(findings) == len(expected), result.stdout
    for text, story in expected.items():
        [finding] = [finding for finding in findings if text in finding["text"]]
        assert finding["is_confirmed"]
        assert len(finding["acts"]) == len(story) <= 5, finding["story"]
        for part, line in zip(story, finding["story"], strict=True):
            assert part in line, finding


@pytest.mark.long
def test_a_default_run_finds_each_defect_of_a_feed_handler(tmp_path):
    defects = "unknown type", "short add", "highest price", "unknown order", "collar after cross"
    command = *PYTHON, SUPPORT / "flawed_client.py", "itch", *defects, "spins"
    result, findings = fuzz(tmp_path, "client", "--timeout", 1, "--", *command)
    expected = {
        "status 10": ["(unknown type)"],
        "status 11": ["AddOrder (A) is"],
        "status 12": ["price=199999.99"],
        "status 13": ["unknown reference: order_reference"],
        "status 14": ["CrossTrade", "AuctionCollar"],
        "did not notice the end": ["imbalance_direction=~"],
    }
    assert_findings(result, findings, expected)
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert suite.failures == len(expected)

    [pair] = [finding["path"] for finding in findings if len(finding["acts"]) == 2]
    assert [m[:1] for m in read(pair.with_suffix(".pcapng").read_bytes())[0]] == [b"Q", b"J"]
    assert haltcross("fuzz", "repeat", pair, "--", *command).returncode == 1
    assert haltcross("fuzz", "repeat", pair, "--", *command[:4]).returncode == 0


@pytest.mark.long
def test_a_default_run_finds_each_defect_of_an_order_handler(tmp_path):
    defects = "cancel reason", "empty packet", "appendage", "counts debug"
    command = *PYTHON, SUPPORT / "flawed_client.py", "ouch50", *defects
    expected = {
        "status 10": ["C Canceled"],
        "status 11": ["raw 0000"],
        "struct.error": ["broken appendage"],
        "a message after the next one": ["debug packet"],
    }
    assert_findings(*fuzz(tmp_path, "client", "--use", "ouch50", "--", *command), expected)


def test_a_short_run_finds_each_defect_of_a_mold_receiver(tmp_path):
    command = *PYTHON, SUPPORT / "flawed_client.py", "mold", "short datagram", "duplicate"
    result, findings = fuzz(tmp_path, "client", "--use", "mold", "--cases", 40, "--", *command)
    assert_findings(
        result, findings, {"status 10": ["short header"], "status 11": ["", "", "again"]}
    )


@pytest.mark.long
def test_a_default_run_finds_each_defect_of_a_gateway(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        target = f"127.0.0.1:{spare.getsockname()[1]}"
    words = "--timeout", 1, "--target", target, "--", *PYTHON, SUPPORT / "flawed_gateway.py"
    expected = {
        "ZeroDivisionError": ["quantity=0"],
        "signal 6": ["DisableOrderEntry", "ModifyOrder"],
        "did not answer": ["broken appendage"],
        "hung up on legal input": ["debug packet"],
    }
    assert_findings(*fuzz(tmp_path, "gateway", *words), expected)


@pytest.mark.parametrize(
    ("options", "ports"),
    [([], ["ouch50", "itch"]), (["--orders", "ouch42", "--feed", "mold"], ["ouch42", "mold"])],
)
@pytest.mark.long
def test_the_reference_client_yields_no_finding_in_a_slice(tmp_path, options, ports):
    result, _ = fuzz(tmp_path, "client", "--shard", "2/11", "--", *HALTCROSS, "client", *options)
    assert result.returncode == 0, result.stdout
    assert all(f"\n{port}: " in result.stdout for port in ports)


@pytest.mark.long
def test_our_own_gateway_yields_no_finding_in_a_slice(tmp_path):
    """How long an input holds it depends on the machine, so only `make fuzz` judges that."""
    result, findings = fuzz(tmp_path, "gateway", "--cases", 450)
    assert result.returncode == (1 if findings else 0), result.stdout
    assert all(finding["text"].startswith("one input held") for finding in findings), result.stdout
    assert "(8 of 8); 39 of 39 fields" in result.stdout and "halted at the close" in result.stdout
    assert "80 of 80 commands, routes" in result.stdout and "the longest hold" in result.stdout


def test_our_own_gateway_yields_no_finding_as_a_target_in_another_process(tmp_path):
    with serve(tmp_path, "--quiet") as served:
        for protocol in ("ouch50", "ouch42"):
            target = "{}:{}".format(*served.address(protocol))
            words = "--cases", 60, "--protocol", protocol, "--target", target
            result, _ = fuzz(tmp_path / "out", "gateway", *words)
            assert result.returncode == 0 and "answered with: A C E" in result.stdout, result.stdout


# Defects to plant in our own exchange. Each is given the method that it replaces.


def lose_a_share(original, side, order):
    if order.leaves == 300:
        order.leaves -= 1
    original(side, order)


def spin(original, port, request):
    """Loop for ever. The fuzzer's alarm, if it is set, is brought forward to spare the wait."""
    if signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
    while True:
        pass


def cancel_the_bystanders_orders(original, sequencer, port, messages, *rest):
    taken = original(sequencer, port, messages, *rest)
    if any(message[:1] == b"M" for message in messages):
        sequencer.cancel_on_disconnect(sequencer.ports["ouch50", "OTHER"])
    return taken


@pytest.mark.meets_a_bug
@pytest.mark.parametrize(
    ("owner", "name", "defect", "kind", "text"),
    [
        (BookSide, "add", lose_a_share, "invariant", ""),
        (Ouch42Port, "_modify_order", lambda *_: 1 // 0, "crash", "ZeroDivisionError"),
        (Ouch42Port, "_modify_order", spin, "hang", "spins"),
        (Sequencer, "submit", cancel_the_bystanders_orders, "invariant", "bystander"),
    ],
)
async def test_a_defect_planted_in_our_own_exchange_is_found(
    tmp_path, monkeypatch, owner, name, defect, kind, text
):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: defect(original, *arguments))
    with trio.CancelScope() as scope:
        campaign = Campaign("gateway", 1, tmp_path, lambda finding: scope.cancel())
        async with open_gateway_target(None, None, Login("", ""), [], Timeouts(step=30)) as target:
            await campaign.run(target, Catalogue("gateway", 1), range(200), inf)
    finding = campaign.findings[0]
    assert finding.kind == kind, finding
    assert text in finding.text, finding
    assert len(finding.acts) <= 5, finding


def test_a_run_that_is_stopped_is_no_success(tmp_path):
    command = [*HALTCROSS, "fuzz", "gateway", "--cases", "100000", "--report", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        heading = process.stdout.readline()
        process.terminate()
        assert "of our own exchange" in heading and "ended early" in process.stdout.read()
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert (process.returncode, suite.errors) == (1, 1)


def test_a_client_that_never_connects_is_no_success(tmp_path):
    result, _ = fuzz(tmp_path, "client", "--", *PYTHON, "-c", "print('no config')")
    assert result.returncode == 1
    assert "exited with status 0, and has not connected" in result.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gateway", "--shard", "4/3"], "expected I/N"),
        (["gateway", "--level", "rude"], "expected legal, content, framing"),
        (["gateway", "--username", "ZED"], "--username needs --target"),
        (["gateway", "--symbol", "XYZ"], "--symbol needs --target"),
        (["client"], "name your client"),
        (["client", "--", "./missing"], "cannot run './missing'"),
        (["repeat", __file__], "is not a finding"),
    ],
)
def test_bad_input_is_refused_in_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross("fuzz", *words, cwd=tmp_path))


@pytest.mark.parametrize("host", ["192.0.2.1", "gateway.invalid", "0.0.0.0"])
def test_a_target_beyond_loopback_is_refused_before_any_lookup(monkeypatch, host):
    monkeypatch.delattr(socket, "getaddrinfo")
    with pytest.raises(InvalidError, match="--i-own-the-target"):
        resolve_target(f"{host}:15000", user_owns_it=False)
