"""Each field's offset and width, as the specifications' tables give them.

A row reads `name@offset`, then `u` (unsigned) or `a` (text), then the width.
"""

import re
from itertools import count

import pytest
from msgspec.structs import asdict

from haltcross.protocol import itch, ouch42, ouch50
from haltcross.protocol.errors import DecodeError
from haltcross.protocol.ouch50 import Option, RejectReason, Tag
from support.itchfeed_witness import assert_itchfeed_agrees

ITCH_HEADER = "stock_locate@1u2 tracking_number@3u2 timestamp@5u6 "
ITCH = """
S SystemEvent 12 event_code@11a1;
R StockDirectory 39 stock@11a8 market_category@19a1 financial_status@20a1 round_lot_size@21u4
  round_lots_only@25a1 issue_classification@26a1 issue_sub_type@27a2 authenticity@29a1
  short_sale_threshold@30a1 ipo_flag@31a1 luld_tier@32a1 etp_flag@33a1 etp_leverage_factor@34u4
  inverse@38a1;
H TradingAction 25 stock@11a8 trading_state@19a1 reserved@20a1 reason@21a4;
Y RegShoRestriction 20 stock@11a8 reg_sho_action@19a1;
L MarketParticipantPosition 26 mpid@11a4 stock@15a8 primary_market_maker@23a1
  market_maker_mode@24a1 market_participant_state@25a1;
V MwcbDeclineLevel 35 level_1@11u8 level_2@19u8 level_3@27u8;
W MwcbStatus 12 breached_level@11a1;
K IpoQuotingPeriodUpdate 28 stock@11a8 release_time@19u4 release_qualifier@23a1 ipo_price@24u4;
J AuctionCollar 35 stock@11a8 reference_price@19u4 upper_collar@23u4 lower_collar@27u4
  extension@31u4;
h OperationalHalt 21 stock@11a8 market_code@19a1 action@20a1;
A AddOrder 36 order_reference@11u8 side@19a1 shares@20u4 stock@24a8 price@32u4;
F AddOrderWithMpid 40 order_reference@11u8 side@19a1 shares@20u4 stock@24a8 price@32u4
  attribution@36a4;
E OrderExecuted 31 order_reference@11u8 shares@19u4 match_number@23u8;
C OrderExecutedWithPrice 36 order_reference@11u8 shares@19u4 match_number@23u8 printable@31a1
  price@32u4;
X OrderCancel 23 order_reference@11u8 shares@19u4;
D OrderDelete 19 order_reference@11u8;
U OrderReplace 35 original_order_reference@11u8 new_order_reference@19u8 shares@27u4 price@31u4;
P Trade 44 order_reference@11u8 side@19a1 shares@20u4 stock@24a8 price@32u4 match_number@36u8;
Q CrossTrade 40 shares@11u8 stock@19a8 price@27u4 match_number@31u8 cross_type@39a1;
B BrokenTrade 19 match_number@11u8;
I Noii 50 paired_shares@11u8 imbalance_shares@19u8 imbalance_direction@27a1 stock@28a8
  far_price@36u4 near_price@40u4 reference_price@44u4 cross_type@48a1 price_variation@49a1;
N RetailInterest 20 stock@11a8 interest_flag@19a1;
O DirectListingPriceDiscovery 48 stock@11a8 open_eligibility@19a1 minimum_price@20u4
  maximum_price@24u4 near_execution_price@28u4 near_execution_time@32u8 lower_collar@40u4
  upper_collar@44u4
"""

# `appendage@45` is an Appendage Length that is always there; `optional` is one that may follow.
INBOUND = """
O EnterOrder 47 user_ref_num@1u4 side@5a1 quantity@6u4 symbol@10a8 price@18u8 time_in_force@26a1
  display@27a1 capacity@28a1 intermarket_sweep@29a1 cross_type@30a1 cl_ord_id@31a14 appendage@45;
U ReplaceOrder 40 orig_user_ref_num@1u4 user_ref_num@5u4 quantity@9u4 price@13u8
  time_in_force@21a1 display@22a1 intermarket_sweep@23a1 cl_ord_id@24a14 appendage@38;
X CancelOrder 9 user_ref_num@1u4 quantity@5u4 optional;
M ModifyOrder 10 user_ref_num@1u4 side@5a1 quantity@6u4 optional;
C MassCancel 19 user_ref_num@1u4 firm@5a4 symbol@9a8 appendage@17;
D DisableOrderEntry 11 user_ref_num@1u4 firm@5a4 appendage@9;
E EnableOrderEntry 11 user_ref_num@1u4 firm@5a4 appendage@9;
Q AccountQuery 1 optional
"""
OUTBOUND = """
S SystemEvent 10 event_code@9a1;
A Accepted 64 user_ref_num@9u4 side@13a1 quantity@14u4 symbol@18a8 price@26u8 time_in_force@34a1
  display@35a1 order_reference@36u8 capacity@44a1 intermarket_sweep@45a1 cross_type@46a1
  order_state@47a1 cl_ord_id@48a14 appendage@62;
U Replaced 68 orig_user_ref_num@9u4 user_ref_num@13u4 side@17a1 quantity@18u4 symbol@22a8
  price@30u8 time_in_force@38a1 display@39a1 order_reference@40u8 capacity@48a1
  intermarket_sweep@49a1 cross_type@50a1 order_state@51a1 cl_ord_id@52a14 appendage@66;
C Canceled 18 user_ref_num@9u4 quantity@13u4 reason@17a1 optional;
D AiqCanceled 32 user_ref_num@9u4 decrement_shares@13u4 reason@17a1 quantity_prevented@18u4
  execution_price@22u8 liquidity_flag@30a1 aiq_strategy@31a1 optional;
E Executed 36 user_ref_num@9u4 quantity@13u4 price@17u8 liquidity_flag@25a1 match_number@26u8
  appendage@34;
B BrokenTrade 36 user_ref_num@9u4 match_number@13u8 reason@21a1 cl_ord_id@22a14 optional;
J Rejected 29 user_ref_num@9u4 reason@13u2 cl_ord_id@15a14 optional;
P CancelPending 13 user_ref_num@9u4 optional;
I CancelReject 13 user_ref_num@9u4 optional;
T PriorityUpdate 30 user_ref_num@9u4 price@13u8 display@21a1 order_reference@22u8 optional;
M Modified 18 user_ref_num@9u4 side@13a1 quantity@14u4 optional;
R Restated 16 user_ref_num@9u4 reason@13a1 appendage@14;
X MassCancelResponse 27 user_ref_num@9u4 firm@13a4 symbol@17a8 appendage@25;
G DisableResponse 19 user_ref_num@9u4 firm@13a4 appendage@17;
K EnableResponse 19 user_ref_num@9u4 firm@13a4 appendage@17;
Q AccountQueryResponse 13 next_user_ref_num@9u4 optional;
F TradeCorrection 49 user_ref_num@9u4 quantity@13u4 price@17u8 liquidity_flag@25a1
  match_number@26u8 reason@34a1 cl_ord_id@35a14
"""

INBOUND_42 = """
O EnterOrder 49 side@15a1 quantity@16u4 symbol@20a8 price@28u4 time_in_force@32u4 firm@36a4
  display@40a1 capacity@41a1 intermarket_sweep@42a1 minimum_quantity@43u4 cross_type@47a1
  customer_type@48a1;
U ReplaceOrder 47 replacement_token@15a14 quantity@29u4 price@33u4 time_in_force@37u4 display@41a1
  intermarket_sweep@42a1 minimum_quantity@43u4;
X CancelOrder 19 quantity@15u4;
M ModifyOrder 20 side@15a1 quantity@16u4;
N TradeNow 15
"""
TERMS_42 = """side@23a1 quantity@24u4 symbol@28a8 price@36u4 time_in_force@40u4 firm@44a4
  display@48a1 order_reference@49u8 capacity@57a1 intermarket_sweep@58a1 minimum_quantity@59u4
  cross_type@63a1 order_state@64a1"""
FILL_42 = "quantity@23u4 price@27u4 liquidity_flag@31a1 match_number@32u8"
OUTBOUND_42 = f"""
A Accepted 66 {TERMS_42} bbo_weight@65a1;
U Replaced 80 {TERMS_42} previous_token@65a14 bbo_weight@79a1;
C Canceled 28 quantity@23u4 reason@27a1;
D AiqCanceled 38 decrement_shares@23u4 reason@27a1 quantity_prevented@28u4 execution_price@32u4
  liquidity_flag@36a1 aiq_strategy@37a1;
E Executed 40 {FILL_42};
G ExecutedWithReferencePrice 45 {FILL_42} reference_price@40u4 reference_price_type@44a1;
F TradeCorrection 41 {FILL_42} reason@40a1;
B BrokenTrade 32 match_number@23u8 reason@31a1;
J Rejected 24 reason@23a1;
P CancelPending 23;
I CancelReject 23;
T PriorityUpdate 36 price@23u4 display@27a1 order_reference@28u8;
M Modified 28 side@23a1 quantity@24u4;
N TradeNowReply 23
"""


class Example:
    """One message built from a table. No two bytes of its fields are alike, padding apart."""

    def __init__(self, module, decode, header, table):
        self.letter, name, length, *rows = table.split()
        self.kind = getattr(module, name)
        self.decode = decode
        self.length = int(length)
        self.raw = self.letter.encode()
        self.values = {}
        high = count(0x81)
        printable = count(0x30)
        for row in header.split() + rows:
            if row == "optional":
                self.values["appendage"] = None
                continue
            name, offset, form, width = re.fullmatch(r"(\w+)@(\d+)([ua]?)(\d*)", row).groups()
            assert int(offset) == len(self.raw), row
            if form == "u":
                data = bytes(next(high) for _ in range(int(width)))
                self.values[name] = int.from_bytes(data, "big")
            elif form == "a":
                text = bytes(next(printable) for _ in range(max(1, int(width) - 1)))
                data = text.ljust(int(width))
                self.values[name] = text.decode()
            else:
                data = b"\0\0"
                self.values[name] = ()
            self.raw += data


def examples(module, decode, header, tables):
    return [Example(module, decode, header, table) for table in tables.split(";")]


def for_each(cases):
    return pytest.mark.parametrize(
        "example", cases, ids=lambda e: f"{e.kind.__module__.split('.')[-1]}-{e.kind.__name__}"
    )


FEED = examples(itch, itch.decode, ITCH_HEADER, ITCH)
ORDERS = examples(ouch50, ouch50.decode_inbound, "", INBOUND)
REPLIES = examples(ouch50, ouch50.decode_outbound, "timestamp@1u8 ", OUTBOUND)
ORDERS_42 = examples(ouch42, ouch42.decode_inbound, "token@1a14", INBOUND_42)
REPLIES_42 = [
    *examples(ouch42, ouch42.decode_outbound, "timestamp@1u8 token@9a14", OUTBOUND_42),
    *examples(ouch42, ouch42.decode_outbound, "timestamp@1u8", "S SystemEvent 10 event_code@9a1"),
]


def test_the_tables_cover_every_message():
    assert (len(FEED), len(ORDERS), len(REPLIES)) == (23, 8, 18)
    for cases, kinds in (
        (FEED, itch.MESSAGES),
        (ORDERS, ouch50.INBOUND),
        (REPLIES, ouch50.OUTBOUND),
        (ORDERS_42, ouch42.INBOUND),
        (REPLIES_42, ouch42.OUTBOUND),
    ):
        assert {example.letter: example.kind for example in cases} == kinds


@for_each(FEED + ORDERS + REPLIES + ORDERS_42 + REPLIES_42)
def test_every_field_is_at_its_offset(example):
    assert len(example.raw) == example.length
    message = example.decode(example.raw)
    assert (type(message), message.type) == (example.kind, example.letter)
    assert asdict(message) == example.values
    assert itch.encode(example.kind(**example.values)) == example.raw


@for_each(FEED + ORDERS + REPLIES)
def test_a_wrong_length_is_refused_with_the_right_one(example):
    for size in range(1, example.length):
        expected = f"is {size} bytes long; it must be (at least )?{example.length}$"
        with pytest.raises(DecodeError, match=expected):
            example.decode(example.raw[:size])
    with pytest.raises(DecodeError, match=f"{example.kind.__name__} .* {example.length + 1} bytes"):
        example.decode(example.raw + b"\0")


@for_each(FEED)
def test_itchfeed_decodes_each_itch_message_as_we_do(example):
    assert_itchfeed_agrees(example.raw)


def test_the_witness_notices_a_wrong_field(monkeypatch):
    raw = FEED[0].raw
    wrong = itch.decode(raw)
    wrong.timestamp += 1
    monkeypatch.setattr(itch, "decode", lambda _: wrong)
    with pytest.raises(AssertionError, match="itchfeed reads"):
        assert_itchfeed_agrees(raw)


@for_each([example for example in ORDERS + REPLIES if "appendage" in example.values])
@pytest.mark.parametrize(
    ("tail", "appendage"),
    [("0000", ()), ("0009 050241424344 021230", (Option(2, "ABCD"), Option(18, "0")))],
)
def test_an_appendage_follows_the_fixed_fields(example, tail, appendage):
    fixed = example.raw if example.values["appendage"] is None else example.raw[:-2]
    message = example.kind(**example.values | {"appendage": appendage})
    assert example.decode(fixed + bytes.fromhex(tail)) == message
    assert ouch50.encode(message) == fixed + bytes.fromhex(tail)


OPTIONS = [
    ("secondary_order_reference", 0x8102030405060708, b"\x09\x01\x81\2\3\4\5\6\7\x08"),
    ("firm", "ABC", b"\x05\x02ABC "),
    ("min_qty", 0x81000003, b"\x05\x03\x81\0\0\3"),
    ("customer_type", "R", b"\x02\x04R"),
    ("max_floor", 0x81000005, b"\x05\x05\x81\0\0\5"),
    ("price_type", "m", b"\x02\x06m"),
    ("peg_offset", -100, b"\x05\x07\xff\xff\xff\x9c"),
    ("discretion_price", 0x8100000000000009, b"\x09\x09\x81\0\0\0\0\0\0\x09"),
    ("discretion_price_type", "M", b"\x02\x0aM"),
    ("discretion_peg_offset", -2, b"\x05\x0b\xff\xff\xff\xfe"),
    ("post_only", "P", b"\x02\x0cP"),
    ("random_reserves", 0x8100000D, b"\x05\x0d\x81\0\0\x0d"),
    ("route", "RT", b"\x05\x0eRT  "),
    ("expire_time", 86_399, b"\x05\x0f\0\x01\x51\x7f"),
    ("trade_now", "Y", b"\x02\x10Y"),
    ("handle_inst", "I", b"\x02\x11I"),
    ("bbo_weight", " ", b"\x02\x12 "),
    ("display_quantity", 0x81000016, b"\x05\x16\x81\0\0\x16"),
    ("display_price", 0x8100000000000017, b"\x09\x17\x81\0\0\0\0\0\0\x17"),
    ("group_id", 0x8118, b"\x03\x18\x81\x18"),
    ("shares_located", "N", b"\x02\x19N"),
    ("locate_broker", "LOC", b"\x05\x1aLOC "),
    ("side", "T", b"\x02\x1bT"),
    ("user_ref_idx", 200, b"\x02\x1c\xc8"),
    ("aiq_strategy", "*", b"\x02\x1d*"),
    ("aiq_group_id", "G", b"\x03\x1eG "),
]


def test_the_options_cover_every_tag():
    assert {name.upper(): raw[1] for name, _, raw in OPTIONS} == Tag.__members__


@pytest.mark.parametrize(("name", "value", "element"), OPTIONS, ids=[row[0] for row in OPTIONS])
def test_each_option_has_the_specified_bytes(name, value, element):
    raw = b"Q\0" + bytes([len(element)]) + element
    assert ouch50.encode(ouch50.AccountQuery(ouch50.options(**{name: value}))) == raw
    appendage = ouch50.decode_inbound(raw).appendage
    assert appendage == (Option(element[1], value),)
    assert ouch50.option(appendage, element[1]) == value
    assert ouch50.option(appendage, 99) is None


def test_reject_reasons_and_market_prices_have_the_specified_numbers():
    assert list(RejectReason) == [*range(0x01, 0x34), 0x40]
    assert RejectReason.HALTED == 0x07
    assert RejectReason.INVALID_QUANTITY == 0x13
    assert RejectReason.INVALID_SYMBOL == 0x17
    assert RejectReason.INVALID_PRICE == 0x1D
    assert ouch50.MARKET_PRICE == 2_147_483_647
    assert {2_147_483_647, 2_000_000_000} <= ouch50.MARKET_PRICES
    assert 1_999_999_900 not in ouch50.MARKET_PRICES
