"""Each tool says what it left out, and gives no verdict on what it did not see."""

import json
import random
from dataclasses import replace

import pytest

from haltcross.protocol import itch, ouch50
from haltcross.protocol.captures import Batch, CaptureFlow, CaptureLedger
from haltcross.protocol.captures.records import PackedMessages
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.protocol.protocols import OUCH50
from haltcross.tools.captures.auditor import Auditor
from haltcross.tools.captures.order_messages import OrderMessage
from haltcross.tools.captures.selection import Filters, MessagePicker
from support import wires
from support.blocking import Blocking
from support.frames import add, blocks
from support.messy import SYMBOLS, clean_feed, last_sale
from support.offline import ns
from support.process import haltcross, refusal, serve
from support.wires import GROUP_B, ConnectionFrames, line

TEN = ns("10:00:00")


def directory(locate, symbol, time=TEN):
    """Return a Stock Directory message that binds the locate to the symbol."""
    rest = "Q", "N", 100, "N", "C", "Z", "P", "N", "N", "1", "N", 0, "N"
    return itch.encode(itch.StockDirectory(locate, 0, time, symbol, *rest))


def delete(locate, reference):
    return itch.encode(itch.OrderDelete(locate, 0, TEN, reference))


def trading_action(letter, locate=1):
    return itch.encode(itch.TradingAction(locate, 0, TEN, "ABC", letter, " ", "T1"))


TRADE = itch.encode(itch.Trade(1, 0, TEN + 1, 0, "B", 100, "ABC", 10**6, 1))


def file_of(folder, messages):
    """Write the messages as a BinaryFILE, and return its path."""
    (folder / "a").write_bytes(blocks(messages))
    return folder / "a"


def test_audit_follows_the_feed_that_is_itch_and_says_what_it_passed_over(tmp_path):
    path = wires.save(
        tmp_path, line([last_sale(1)], GROUP_B, "NLS") + line([trading_action("H"), TRADE])
    )
    result = haltcross("audit", path)
    found, scope, *left_out, verdict = result.stdout.splitlines()
    assert (result.returncode, verdict) == (1, "2 messages checked; violations: 1")
    assert "traded while it was halted" in found
    assert "is on session 'TODAY' on MoldUDP64 to 233.252.0.1:26400, from 10:00:00" in scope
    assert "Not checked: MoldUDP64 messages of other feeds than ITCH 5.0: 1" in left_out[-1]


def test_an_address_chooses_between_groups_on_one_port(tmp_path):
    other = "233.252.0.9", 26400
    path = wires.save(tmp_path, line([add(1)]) + line([trading_action("H"), TRADE], other))
    assert haltcross("audit", path).returncode == 0
    assert haltcross("audit", path, "--address", other[0]).returncode == 1
    assert "a port is a separate" in refusal(haltcross("audit", path, "--address", "1.2.3.4:5"))


def test_a_verdict_on_nothing_is_an_error(tmp_path):
    link = ConnectionFrames()
    order = ouch50.encode(ouch50.EnterOrder(1, "B", 1, "ABC", 1))
    assert "no ITCH 5.0 feed" in refusal(haltcross("audit", wires.save(tmp_path, link.ask(order))))
    path = wires.save(tmp_path, line([last_sale(1)]))
    assert "other feeds than ITCH 5.0: 1" in refusal(haltcross("audit", path))


def test_nothing_is_carried_over_from_one_session_or_day_to_the_next(tmp_path):
    first, second = ConnectionFrames(), ConnectionFrames(port=2)
    frames = (
        first.login()
        + first.serve([trading_action("H")])
        + second.login()
        + second.serve([add(1), TRADE])
    )
    opening = itch.encode(itch.SystemEvent(0, 0, TEN, "O"))
    for write_capture in (
        lambda: wires.save(tmp_path, frames),
        lambda: file_of(tmp_path, [trading_action("H"), opening, TRADE]),
        lambda: file_of(tmp_path, [trading_action("H"), add(1, time=TEN - 10**12), TRADE]),
        lambda: file_of(
            tmp_path, [trading_action("H"), directory(1, "XYZ"), TRADE.replace(b"ABC", b"XYZ")]
        ),
    ):
        output = haltcross("audit", write_capture()).stdout
        assert output.endswith("3 messages checked; violations: none\n")


def test_a_later_directory_rebinds_a_locate(tmp_path):
    days = [directory(12, "AAP"), directory(13, "AAPL"), delete(12, 1), delete(13, 2)]
    days += [directory(12, "AAPL"), directory(11, "AAP"), delete(12, 3), delete(11, 4)]
    output = haltcross("decode", "--json", "--symbol", "AAP", file_of(tmp_path, days)).stdout
    assert [json.loads(row)["sequence"] for row in output.splitlines()] == [1, 3, 6, 8]


def test_the_symbol_filter_counts_what_came_before_the_stock_was_named(tmp_path):
    path = file_of(tmp_path, [delete(1, 7), delete(2, 8), delete(1, 9), add(1), delete(1, 1)])
    result = haltcross("decode", "--symbol", "ABC", path)
    assert result.stdout.count("\n") == 2
    assert "messages of ABC that came before the capture named their stock: 2" in result.stderr
    assert "never names, and may be XYZ: 1" in haltcross("decode", "--symbol", "XYZ", path).stderr
    link = ConnectionFrames()
    sent = [ouch50.CancelOrder(5), ouch50.EnterOrder(6, "B", 1, "ABC", 1), ouch50.AccountQuery()]
    path = wires.save(tmp_path, link.ask(*map(ouch50.encode, sent)))
    assert "has not shown: 1" in haltcross("decode", "--symbol", "ABC", path).stderr


def test_a_protocol_with_no_description_is_not_filtered_as_another():
    batch = Batch("fix42", True, [b"8=FIX.4.2"], CaptureFlow("tcp"))
    with pytest.raises(UnknownProtocolError, match="fix42"):
        MessagePicker(Filters(symbols=("ABC",))).pick(batch, CaptureLedger().messages)


def test_an_order_protocol_other_than_ouch_is_not_replayed_as_ouch():
    with pytest.raises(UnknownProtocolError, match="fix42"):
        OrderMessage(replace(OUCH50, name="fix42"), ouch50.CancelOrder(1), inbound=True)


def test_csv_counts_a_malformed_row(tmp_path):
    result = haltcross(
        "decode", "--csv", "--type", "A", file_of(tmp_path, [add(1), add(2)[:-1], add(3)])
    )
    assert (
        result.stdout.count("\n") == 3 and "malformed messages, which make no row" in result.stderr
    )


def test_serve_lists_each_chosen_symbol_says_what_it_drops_and_plays_a_half_cent(tmp_path):
    noon = ns("12:00:00")
    later = [
        itch.TradingAction(2, 0, noon, "XYZ", "Q", " ", "T3"),
        itch.CrossTrade(2, 0, noon + 1, 500, "XYZ", 100_050, 1, "H"),
        itch.TradingAction(2, 0, noon + 1, "XYZ", "T", " ", ""),
    ]
    path = file_of(tmp_path, [add(1, time=ns("03:59:00")), add(2), *map(itch.encode, later)])
    with serve(tmp_path, "--capture", path, "--symbol", "ABC,XYZ", "--speed", 0) as served:
        assert served.endpoints["symbols"] == ["ABC", "XYZ"]
        feed = Blocking(served.address("itch"))
        served.ctl("advance", "--to", "12:01")
        served.stop()
        crosses = [itch.decode(each) for each in feed.to_the_end() if each[:1] == b"Q"]
    assert [(m.shares, m.price) for m in crosses if m.shares] == [(500, 100_050)]
    assert "skipped the capture's orders stamped before 04:00: 1" in served.log


def plain_filter(messages, filters):
    """Return the index and bytes of each message that passes, found by decoding every one."""
    symbols = {}  # By locate
    kept = []
    for index, data in enumerate(messages):
        message = itch.decode(data)
        if hasattr(message, "stock") and message.stock_locate:
            symbols = {locate: name for locate, name in symbols.items() if name != message.stock}
            symbols[message.stock_locate] = message.stock
        symbol = getattr(message, "stock", symbols.get(message.stock_locate))
        if (
            (not filters.symbols or symbol in filters.symbols)
            and (not filters.types or message.type in filters.types)
            and message.type not in filters.without
            and filters.start <= message.timestamp <= filters.end
        ):
            kept.append((index, data))
    return kept


def raw_batches(messages, size):
    """Yield the messages in batches of `size`, packed as the reader gives a BinaryFILE's."""
    for start in range(0, len(messages), size):
        records, _ = PackedMessages.leading(blocks(messages[start : start + size]))
        yield Batch("itch50", False, records, CaptureFlow("file"), start + 1)


@pytest.mark.parametrize("seed", range(60))
def test_the_filters_on_raw_bytes_agree_with_plain_decoding(seed):
    rng = random.Random(seed)
    messages = clean_feed(rng, 700) + clean_feed(rng, 700)

    def up_to_two_of(choices):
        return tuple(rng.sample(choices, rng.choice([0, 1, 2])))

    symbols, types, without = map(up_to_two_of, (SYMBOLS, "ADUEIHKW", "ADIS"))
    times = sorted(itch.decode(each).timestamp for each in rng.sample(messages, 2))
    filters = Filters(symbols, types, without, *times[: rng.choice([0, 1, 2])])
    picker = MessagePicker(filters)
    found = []
    for batch in raw_batches(messages, rng.choice([5, 300, 2000])):
        picked = picker.pick(batch, CaptureLedger().messages)
        found += [(batch.sequence - 1 + index, data) for index, data in picked]
    assert found == plain_filter(messages, filters)


@pytest.mark.parametrize("seed", range(30))
def test_the_audit_finds_the_same_without_decoding_orders(seed, monkeypatch):
    rng = random.Random(seed)
    messages = clean_feed(rng, 1000) + clean_feed(rng, 300, TEN - seed * 10**10)
    quick = list(Auditor().audit(raw_batches(messages, 100)))
    monkeypatch.setattr(Auditor, "_has_deadlines", lambda self: True)  # So it sees every message
    assert any("locked or crossed" in violation.text for violation in quick)
    assert quick == list(Auditor().audit(raw_batches(messages, 100)))
