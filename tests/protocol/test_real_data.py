"""Nasdaq's own bytes decode, and encode again unchanged."""

from collections import Counter

import pytest

from haltcross.protocol import itch, ouch50, soup
from haltcross.protocol.soup.packets import decode_packet
from support.itchfeed_witness import assert_itchfeed_agrees
from support.needs import samples
from support.samples import binaryfile_messages, mold_messages, ouch_payload, soup_packet

CAPTURES = {
    "itch50-mold-wire": {
        "AddOrderNoMpidAttributionMessage": "A",
        "MarketParticipantPositionMessage": "L",
        "Multiple.Packets": "A" * 36 + "DFF",
        "NetOrderImbalanceIndicatorMessage": "I",
        "OrderDeleteMessage": "D",
        "OrderExecutedMessage": "E",
        "OrderReplaceMessage": "U",
        "StockTradingActionMessage": "H",
    },
    "itch50-mold-rewrapped": {
        "AddOrderNoMPID": "AAAAA",
        "AddOrderWithMPID": "FFFFF",
        "CrossTrade": "QQQQQ",
        "LULDAuctionCollar": "JJJJJ",
        "MarketParticipantPosition": "LLLLL",
        "NetOrderImbalanceIndicator": "IIIII",
        "NonCrossTrade": "PPPPP",
        "OrderCancel": "XXXXX",
        "OrderDelete": "DDDDD",
        "OrderExecuted": "EEEEE",
        "OrderExecutedWithPrice": "CCCCC",
        "OrderReplace": "UUUUU",
        "RegSHORestriction": "YYYYY",
        "StockTradingAction": "HHHHH",
        "SystemEvent": "S",
    },
}
DAYS = {
    "20190130-start-of-day.itch": Counter(H=8707, L=9453, R=8713, S=1, Y=8707),
    "20200130-AAPL-premarket.itch": Counter(
        A=4758, D=4083, E=849, F=2, H=1, L=52, P=240, R=1, U=7, X=6, Y=1
    ),
}


def checked_types(messages):
    """Check that each message round-trips and that itchfeed agrees, and count them by type."""
    types = Counter()
    for raw in messages:
        message = itch.decode(raw)
        assert itch.encode(message) == raw
        assert_itchfeed_agrees(raw)
        types[message.type] += 1
    return types


@pytest.mark.parametrize("folder", CAPTURES)
def test_real_itch_packets_round_trip(folder):
    paths = (samples() / "pcap" / folder).glob("*.pcap")
    counts = {path.stem: checked_types(mold_messages(path)) for path in paths}
    assert counts == {name: Counter(types) for name, types in CAPTURES[folder].items()}


@pytest.mark.parametrize("name", DAYS)
def test_real_itch_files_round_trip(name):
    assert checked_types(binaryfile_messages(name)) == DAYS[name]


@pytest.mark.parametrize(
    ("name", "packet_kind", "kind", "length"),
    [
        ("EnterOrderMessage", soup.UnsequencedData, ouch50.EnterOrder, 53),
        ("CancelOrderMessage", soup.UnsequencedData, ouch50.CancelOrder, 9),
        ("OrderAcceptedMessage", soup.SequencedData, ouch50.Accepted, 73),
        ("CanceledMessage", soup.SequencedData, ouch50.Canceled, 18),
    ],
)
def test_real_ouch_messages_round_trip(name, packet_kind, kind, length):
    raw = ouch_payload(name)
    decode = ouch50.decode_outbound if packet_kind is soup.SequencedData else ouch50.decode_inbound
    message = decode(raw)
    assert (type(message), len(raw)) == (kind, length)
    assert decode_packet(soup_packet(name)[2:]) == packet_kind(raw)
    assert soup.encode_packet(packet_kind(ouch50.encode(message))) == soup_packet(name)


def test_the_real_accepted_carries_firm_and_bbo_weight():
    accepted = ouch50.decode_outbound(ouch_payload("OrderAcceptedMessage"))
    assert [(tag, type(value)) for tag, value in accepted.appendage] == [(2, str), (18, str)]


@pytest.mark.parametrize("kind", [soup.ClientHeartbeat, soup.ServerHeartbeat])
def test_real_heartbeats_round_trip(kind):
    raw = soup_packet(f"{kind.__name__}Packet")
    assert decode_packet(raw[2:]) == kind()
    assert soup.encode_packet(kind()) == raw
