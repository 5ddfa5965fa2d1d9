"""The OUCH 4.2 port, and what the older revisions of both versions do differently."""

import pytest

from haltcross.protocol import ouch42, ouch50
from haltcross.protocol.errors import PeerError
from support.live import login_packet, open_live, packet, unsequenced
from support.offline import OfflineExchange, StreamReader, px
from support.story import lines, timed
from support.tshark import dissect, write_pcap


class Ouch42Client(StreamReader):
    """Alice's side of the OUCH 4.2 port, in a market of its own."""

    def __init__(self, **keys):
        self.exchange = OfflineExchange(**keys)
        self.port = self.exchange.sequencer.ports["ouch42", "ALICE"]
        super().__init__(self.port.stream, ouch42.decode_outbound)
        self.new()

    def send(self, *messages):
        """Submit requests, and return the replies as story lines."""
        raw = [m if isinstance(m, bytes) else ouch42.encode(m) for m in messages]
        self.exchange.sequencer.submit(self.port, raw)
        return lines(self.new())


def bid(token, shares=500, price="99.00", **fields):
    return ouch42.EnterOrder(token, "B", shares, "ABC", px(price), **fields)


@pytest.mark.parametrize("customer_type", [b"", b"N"])
def test_both_lengths_of_enter_are_accepted_to_the_byte(customer_type):
    terms = b"a1".ljust(14) + b"B\0\0\0\x64ABC     \0\x0f\x1b\x30\0\x01\x86\x9f"
    client = Ouch42Client()
    client.send(b"O" + terms + b"    YXN\0\0\0\0N" + customer_type)
    stamp = (36_000 * 10**9).to_bytes(8)
    reference = (1).to_bytes(8)
    assert client.raw()[-1] == b"A" + stamp + terms + b"ALCEY" + reference + b"ON\0\0\0\0NL "


def test_tokens_need_not_rise_are_case_sensitive_and_are_used_once():
    assert Ouch42Client().send(bid("z"), bid("a"), bid("A"), bid("a"), bid("r", 0), bid("r")) == [
        *("A z B 500 99.00", "A a B 500 99.00", "A A B 500 99.00", "J r O"),
    ]


def test_both_versions_share_a_book_and_a_replace_counts_the_whole_chain():
    client = Ouch42Client()
    client.send(bid("a"))
    client.exchange.bob.sell(100, "99.00")
    replace = ouch42.ReplaceOrder("a", "b", 500, px("99.01"))
    assert client.send(replace, replace, ouch42.CancelOrder("a"), ouch42.CancelOrder("b", 300)) == [
        *("E a 100 99.00 A", "U a b 400 99.01 L", "C b 200 U"),
    ]
    invalid = ouch42.ReplaceOrder("b", "c", 1_000_000, px("99.01"))
    assert client.send(invalid, bid("c")) == ["C b 200 U", "A c B 500 99.00"]


def test_a_modify_that_grows_goes_to_the_back_of_the_queue():
    client = Ouch42Client()
    client.send(bid("a", 100), bid("b", 100))
    changes = [ouch42.ModifyOrder("a", "B", shares) for shares in (0, 1_000_000, 300)]
    assert client.send(*changes) == ["M a B 300", "T a 99.00"]
    client.exchange.bob.sell(200, "99.00")
    assert lines(client.new()) == ["E b 100 99.00 A", "E a 100 99.00 A"]
    assert lines(client.exchange.feed.new("U")) == ["U 300 99.00"]


@pytest.mark.parametrize(
    ("seconds", "ends", "reason"),
    [(0, "15:59:00", "I"), (30, "15:59:30", "T"), (99_998, "16:00:00", "T"),
     (99_999, "20:00:00", "T"), (100_000, "20:00:00", "T"), (99_997, "20:00:00", "T")],
)  # fmt: skip
def test_an_order_is_canceled_when_its_time_in_force_ends(seconds, ends, reason):
    client = Ouch42Client(start="15:59")
    client.exchange.sequencer.submit(client.port, [ouch42.encode(bid("a", time_in_force=seconds))])
    client.exchange.advance("20:00")
    accepted, canceled = client.new("AC")
    assert accepted.time_in_force == min(seconds, 99_999)
    assert timed([canceled]) == [f"{ends} C a 500 {reason}"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"display": "O"}, "D"), ({"price": "99.001"}, "X"), ({"cross_type": "S"}, "R"),
        ({"cross_type": "A"}, "R"), ({"minimum_quantity": 50}, "N"), ({"firm": "ab"}, "L"),
        ({"customer_type": "R"}, "O"), ({"cross_type": "H"}, "X"),
    ],
)  # fmt: skip
def test_each_bad_term_is_rejected_with_its_own_code(fields, code):
    assert Ouch42Client().send(bid("a", **fields)) == [f"J a {code}"]


def test_a_halt_cross_fills_a_market_order_and_cancels_a_close_order_with_its_own_code():
    client = Ouch42Client(start="15:00")
    client.exchange.run("halt", "ABC")
    client.exchange.run("quote", "ABC")
    client.send(bid("h", 100, "market", cross_type="H"), bid("c", cross_type="C", time_in_force=0))
    client.exchange.bob.sell(100, "101.00")
    client.exchange.advance("16:00")
    assert lines(client.new()) == ["E h 100 101.00 K", "C c 500 C"]


def test_post_only_and_midpoint_orders_are_priced_and_a_broken_fill_is_reported():
    client = Ouch42Client()
    client.exchange.bob.sell(100, "100.00")
    replies = client.send(bid("p", price="100.00", display="P"), bid("m", price="101", display="M"))
    assert replies == ["A p B 500 99.99", "A m B 500 99.9950"]
    client.exchange.bob.sell(100, "99.99")
    client.exchange.run("break_trade", match=1)
    assert lines(client.new()) == ["E m 100 99.9950 k", "B m 1 E"]


@pytest.mark.parametrize(("revision", "length"), [(2018, 37), (2025, 38)])
def test_the_revision_decides_the_length_of_aiq_canceled_and_whether_trade_now_exists(
    revision, length
):
    accounts = [{"username": "ALICE", "password": "x", "self_match": "O"}]
    client = Ouch42Client(ouch42_revision=revision, accounts=accounts)
    client.send(bid("a"), ouch42.EnterOrder("b", "S", 100, "ABC", px("99.00")))
    assert [len(data) for data in client.raw() if data[:1] == b"D"] == [length]
    if revision == 2018:
        assert client.send(ouch42.TradeNow("b")) == ["N b"]
    else:
        with pytest.raises(PeerError, match=r"'N' is not an OUCH 4.2 \(2025\) message"):
            client.send(ouch42.TradeNow("b"))


def test_ouch_50_of_2023_lets_a_modify_grow_and_lacks_what_came_later():
    alice = OfflineExchange(ouch50_revision=2023).alice
    alice.buy(100, "99.00")
    alice.send(ouch50.ModifyOrder(1, "B", 200))
    alice.buy(100, "99.00", appendage=ouch50.options(user_ref_idx=1))
    assert lines(alice.new())[1:] == ["M 1 B 200", "T 1 99.00", "J 2 OTHER"]
    for message in ouch50.MassCancel(3, ""), ouch50.CancelOrder(1, 0, ()):
        with pytest.raises(PeerError, match="2023"):
            alice.send(message)


async def test_tshark_decodes_a_conversation_as_we_meant_it(tmp_path):
    requests = [
        (bid("ONE", firm="ABCD", display="A", customer_type="N"), 1),
        (ouch42.ReplaceOrder("ONE", "TWO", 600, px("99.50"), 60), 1),
        (ouch42.EnterOrder("SELL", "T", 100, "ABC", px("99.50"), 0), 3),
        (ouch42.ModifyOrder("TWO", "B", 700), 2),
        (ouch42.CancelOrder("TWO"), 1),
        (ouch42.EnterOrder("BAD", "B", 100, "NONE", px("1")), 1),
    ]
    async with open_live() as live:
        client = await live.connect("ouch42")
        segments = []
        for data, replies in [(login_packet(), 2), *((unsequenced(m), n) for m, n in requests)]:
            await client.write(data)
            segments.append(("tcp", 40_000, 15_001, data))
            segments += [
                ("tcp", 15_001, 40_000, packet(await client.packet())) for _ in range(replies)
            ]
    names = "packet_type order_token shares executed_shares decrement_shares price execution_price"
    names += " tif firm display previous_order_token replacement_order_token reject_reason"
    fields = ["soupbintcp.session", *(f"ouch.{name}" for name in names.split()), "_ws.malformed"]
    frames = dissect(
        write_pcap(tmp_path / "a.pcap", segments), fields, "-d", "tcp.port==15001,soupbintcp"
    )
    assert [
        " ".join(" ".join(frame.values()).replace("'", "").split()) for frame in frames[1:]
    ] == [
        "TODAY",
        "S",
        "O ONE 500 990000 99998 ABCD A",
        "A ONE 500 990000 99998 ABCD A",
        "U 600 995000 60 Y TWO",
        "U 600 995000 60 ABCD Y ONE TWO",
        "O SELL 100 995000 0 Y",
        "A SELL 100 995000 0 ALCE Y",
        "E TWO 100 995000",
        "E SELL 100 995000",
        "M TWO 700",
        "M TWO 600",
        "T TWO 995000 Y",
        "X TWO 0",
        "C TWO 600",
        "O BAD 100 10000 99998 Y",
        "J BAD S",
    ]
