"""The descriptions of protocols and ports, and the neutral order events that they give."""

import pytest

from haltcross.protocol import glimpse, itch, ouch42, ouch50, protocols, soup
from haltcross.protocol import order_events as events
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.protocol.message import Unknown
from haltcross.protocol.protocols import OUCH42, OUCH50, Role, Transport, port_named, ports


def names(descriptions):
    return [description.name for description in descriptions]


@pytest.mark.parametrize(
    "lookup",
    [protocols.protocol_named, protocols.order_entry_protocol, port_named, protocols.service_of],
)
@pytest.mark.parametrize("name", ["fix42", "ouch", "ouch50_night", "glimpse_backup", ""])
def test_an_unknown_name_raises_and_the_known_ones_are_listed(lookup, name):
    with pytest.raises(UnknownProtocolError, match=f"'{name}'; there are ouch50, ouch42"):
        lookup(name)


def test_a_feed_is_not_found_among_the_order_entry_protocols():
    with pytest.raises(UnknownProtocolError, match=r"'itch50'; there are ouch50, ouch42$"):
        protocols.order_entry_protocol("itch50")


def test_ports_are_listed_by_role_transport_and_rank():
    assert names(protocols.order_entry_protocols()) == ["ouch50", "ouch42"]
    assert names(ports(role=Role.ORDER_ENTRY, backups=False)) == ["ouch50", "ouch42"]
    assert names(ports(role=Role.MARKET_DATA, transport=Transport.TCP)) == ["itch", "itch_backup"]
    assert names(ports(role=Role.SNAPSHOT)) == ["glimpse"]


def test_a_backup_and_its_primary_are_twins_in_one_service():
    primary, backup = port_named("itch"), port_named("itch_backup")
    assert (primary.twin, backup.twin, port_named("glimpse").twin) == (backup, primary, None)
    assert (primary.service, backup.service, backup.protocol.name) == ("itch", "itch", "itch50")


def test_only_the_snapshot_protocol_knows_end_of_snapshot():
    data = glimpse.encode(glimpse.EndOfSnapshot(7))
    assert protocols.GLIMPSE.decode(data, inbound=False) == glimpse.EndOfSnapshot(7)
    assert protocols.ITCH50.decode(data, inbound=False) == Unknown(data)
    assert protocols.GLIMPSE.name_in_captures == "itch50"


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (OUCH50, ouch50.SystemEvent(12345, "S")),
        (OUCH42, ouch42.SystemEvent(12345, "S")),
        (protocols.ITCH50, itch.SystemEvent(9, 9, 12345, "S")),
    ],
)
def test_a_timestamp_is_read_without_decoding(protocol, message):
    assert protocol.timestamp_in(protocol.encode(message)) == 12345


def test_soup_framing_finds_whole_packets_and_the_requests_in_them():
    packets, rest = soup.FRAMING.split(b"\0\3Uab" + b"\0\1R" + b"\0\0" + b"\0\5U")
    assert (packets, rest) == ([b"\0\3Uab", b"\0\1R", b"\0\0"], b"\0\5U")
    assert [soup.FRAMING.request_in(packet) for packet in packets] == [b"ab", None, None]
    assert soup.FRAMING.to_stored(b"ab") == b"\0\3Sab"
    assert soup.FRAMING.from_stored(b"\0\3Sab") == b"ab"


PLAIN = {
    "shares": 100,
    "price": 5,
    "is_market": False,
    "time_in_force": "day",
    "display": "visible",
}


@pytest.mark.parametrize(
    ("protocol", "message", "event"),
    [
        (
            OUCH50,
            ouch50.EnterOrder(7, "T", 100, "ABC", 5, cl_ord_id="mine"),
            events.EnterRequest(
                order_id="7", side="short", symbol="ABC", client_label="mine", **PLAIN
            ),
        ),
        (
            OUCH42,
            ouch42.EnterOrder("A", "?", 100, "ABC", 5, cross_type="C"),
            events.EnterRequest(order_id="A", side="?", symbol="ABC", cross="close", **PLAIN),
        ),
        (
            OUCH50,
            ouch50.ReplaceOrder(7, 8, 100, 5, appendage=ouch50.options(user_ref_idx=2, side="S")),
            events.ReplaceRequest(order_id="2/8", previous_id="2/7", side="sell", **PLAIN),
        ),
        (
            OUCH42,
            ouch42.ReplaceOrder("A", "B", 100, 5),
            events.ReplaceRequest(order_id="B", previous_id="A", **PLAIN),
        ),
        (OUCH50, ouch50.CancelOrder(7, 40), events.CancelRequest(order_id="7", shares=40)),
        (
            OUCH42,
            ouch42.ModifyOrder("A", "E", 40),
            events.ModifyRequest(order_id="A", side="short_exempt", shares=40),
        ),
        (
            OUCH50,
            ouch50.MassCancel(9, "", "ABC"),
            events.MassCancelRequest(order_id="9", symbol="ABC"),
        ),
        (OUCH42, ouch42.TradeNow("A"), events.OtherRequest(order_id="A")),
        (OUCH50, ouch50.AccountQuery(), None),
        (OUCH50, Unknown(b"?"), None),
    ],
)
def test_a_request_becomes_a_neutral_event(protocol, message, event):
    assert protocol.request_event(message) == event


def test_both_versions_spell_a_market_pegged_post_only_order_alike():
    appendage = ouch50.options(price_type="M", post_only="P", min_qty=0, peg_offset=-100)
    market = ouch50.MARKET_PRICE
    new = OUCH50.request_event(
        ouch50.EnterOrder(1, "B", 100, "ABC", market, "3", "N", appendage=appendage)
    )
    old = OUCH42.request_event(ouch42.EnterOrder("1", "B", 100, "ABC", market, 0, display="W"))
    for event in (new, old):
        terms = event.is_market, event.time_in_force, event.display, event.peg
        assert terms == (True, "ioc", "hidden", "midpoint")
    assert old.instructions == (events.Instruction("post-only"),)
    assert new.instructions == (
        events.Instruction("the option peg_offset", -100, is_price=True),
        events.Instruction("the option post_only", "P"),
    )


ACKNOWLEDGED = {"side": "buy", "symbol": "ABC", "shares": 100, "price": 5, "is_market": False}


@pytest.mark.parametrize(
    ("protocol", "message", "event"),
    [
        (
            OUCH50,
            ouch50.Accepted(0, 7, "B", 100, "ABC", 5, "0", "Y", 1, "A", "N", "N", "D", ""),
            events.OrderAccepted(order_id="7", is_dead=True, **ACKNOWLEDGED),
        ),
        (
            OUCH42,
            ouch42.Replaced(0, "B", "B", 100, "ABC", 5, 0, "", "Y", 1, "A", "N", 0, "N", "L", "A"),
            events.OrderReplaced(order_id="B", previous_id="A", **ACKNOWLEDGED),
        ),
        (
            OUCH42,
            ouch42.ExecutedWithReferencePrice(0, "A", 40, 5, "R", 9, 6, "I"),
            events.OrderFilled(
                order_id="A", shares=40, price=5, match_number=9, liquidity_flag="R"
            ),
        ),
        (
            OUCH50,
            ouch50.BrokenTrade(0, 7, 9, "E", ""),
            events.ExecutionBroken(order_id="7", match_number=9, reason="E"),
        ),
        (
            OUCH42,
            ouch42.TradeCorrection(0, "A", 40, 6, "R", 9, "N"),
            events.ExecutionCorrected(order_id="A", shares=40, price=6, match_number=9, reason="N"),
        ),
        (
            OUCH50,
            ouch50.Canceled(0, 7, 40, "U"),
            events.SharesCanceled(order_id="7", shares=40, reason="U"),
        ),
        (
            OUCH50,
            ouch50.AiqCanceled(0, 7, 40, "Q", 30, 5, "A", "Y"),
            events.SharesCanceled(order_id="7", shares=40, reason="Q", is_self_match=True),
        ),
        (
            OUCH50,
            ouch50.Modified(0, 7, "S", 40),
            events.OrderModified(order_id="7", side="sell", shares=40),
        ),
        (
            OUCH42,
            ouch42.PriorityUpdate(0, "A", 6, "Y", 2),
            events.OrderRepriced(order_id="A", price=6),
        ),
        (
            OUCH50,
            ouch50.Restated(0, 7, "P", ouch50.options(display_price=6)),
            events.DisplayPriceRestated(order_id="7", price=6, reason="P"),
        ),
        (OUCH50, ouch50.Restated(0, 7, "R"), events.OtherReport(order_id="7")),
        (OUCH50, ouch50.Rejected(0, 7, 3, ""), events.OrderRejected(order_id="7", reason=3)),
        (OUCH42, ouch42.CancelPending(0, "A"), events.CancelDeferred(order_id="A")),
        (OUCH50, ouch50.CancelReject(0, 7), events.CancelDenied(order_id="7")),
        (OUCH50, ouch50.SystemEvent(0, "S"), None),
    ],
)
def test_a_report_becomes_a_neutral_event(protocol, message, event):
    assert protocol.report_event(message) == event


def test_an_event_targets_the_previous_identifier_even_if_that_is_blank():
    assert OUCH42.request_event(ouch42.ReplaceOrder("", "B", 100, 5)).target_id == ""
    assert OUCH42.request_event(ouch42.CancelOrder("A")).target_id == "A"
