"""The fast codec against Construct, and what it does with things that do not fit."""

import tracemalloc

import pytest
from construct import FormatField, GreedyBytes
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import asdict, astuple, replace

from haltcross.protocol import itch, ouch42, ouch50
from haltcross.protocol.codec import encode
from haltcross.protocol.compiler import packer
from haltcross.protocol.errors import DecodeError, EncodeError
from haltcross.protocol.fields import Int48ub, LeftPadded, Letter, Numeric, Text, Trailing
from haltcross.protocol.message import Unknown, fields, layout, letter
from haltcross.protocol.ouch50 import AccountQuery, Option, Tag
from haltcross.protocol.ouch50.appendage import APPENDAGE
from haltcross.protocol.soup.packets import PACKETS, SequencedData, decode_packet, encode_packet

PROTOCOLS = {
    "itch": (itch.MESSAGES, itch.decode),
    "inbound": (ouch50.INBOUND, ouch50.decode_inbound),
    "outbound": (ouch50.OUTBOUND, ouch50.decode_outbound),
    "inbound42": (ouch42.INBOUND, ouch42.decode_inbound),
    "outbound42": (ouch42.OUTBOUND, ouch42.decode_outbound),
    "soup": (PACKETS, decode_packet),
}
every_kind = pytest.mark.parametrize(
    ("kind", "decode"),
    [
        pytest.param(kind, decode, id=f"{name}-{kind.__name__}")
        for name, (kinds, decode) in PROTOCOLS.items()
        for kind in kinds.values()
    ],
)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def is_integer(field):
    return isinstance(field, FormatField) or field is Int48ub


def values(field):
    """Return a Hypothesis strategy for the values that fit a field."""
    if is_integer(field):
        span = 256 ** field.sizeof()
        low = -span // 2 if field is not Int48ub and field.fmtstr[-1].islower() else 0
        return st.integers(low, low + span - 1)
    if isinstance(field, Letter):
        return st.integers(0, 255).map(chr)
    if isinstance(field, Numeric):
        return st.integers(0, 10**field.width - 1)
    if isinstance(field, Text):
        trim = str.strip if isinstance(field, LeftPadded) else str.rstrip
        return st.binary(max_size=field.width).map(lambda raw: trim(raw.decode("latin-1"), " "))
    if isinstance(field, Trailing):
        return st.none() | values(field.field)
    if field is APPENDAGE:
        return APPENDAGES
    assert field is GreedyBytes
    return st.binary()


APPENDAGES = st.lists(
    st.one_of(
        *(st.builds(Option, st.just(tag), values(tag.field)) for tag in Tag),
        st.builds(Option, st.integers(31, 255), st.binary(max_size=254)),
    ),
    max_size=4,
).map(tuple)


@every_kind
def test_the_fast_codec_equals_construct(kind, decode):
    @seeded(20)
    @given(st.tuples(*(values(field.construct) for field in fields(kind))))
    def check(row):
        message = kind(*row)
        raw = layout(kind).build(asdict(message))
        assert encode(message) == packer(kind)(*row) == packer(kind)(**asdict(message)) == raw
        assert packer(kind, "S")(*row) == (len(raw) + 1).to_bytes(2, "big") + b"S" + raw
        parsed = layout(kind).parse(raw)
        assert decode(raw) == kind(*(parsed[name] for name in kind.__struct_fields__)) == message

    check()


def plain_value(field):
    if is_integer(field) or isinstance(field, Numeric):
        return 1
    if isinstance(field, Text):
        return "A"
    if field is APPENDAGE:
        return ()
    return b"" if field is GreedyBytes else None


def plain(kind):
    """Return a valid message of that class, with the simplest values."""
    return kind(*(plain_value(field.construct) for field in fields(kind)))


@every_kind
def test_a_packer_has_the_defaults_of_its_message(kind, decode):
    row = astuple(plain(kind))
    required = row[: len(row) - len(kind.__struct_defaults__)]
    assert decode(packer(kind)(*required)) == kind(*required)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_any_bytes_decode_or_raise_decode_error(protocol):
    kinds, decode = PROTOCOLS[protocol]
    good = [encode(plain(kind)) for kind in kinds.values()]
    # Random bytes seldom have a legal length, so most inputs are built on a legal one.
    sized = st.sampled_from(good).flatmap(
        lambda raw: st.binary(min_size=len(raw) - 1, max_size=len(raw) - 1).map(raw[:1].__add__)
    )
    tailed = st.builds(
        lambda raw, cut, tail: raw[: len(raw) - cut] + len(tail).to_bytes(2) + tail,
        st.sampled_from(good),
        st.sampled_from([0, 2]),
        st.lists(st.integers(0, 6), max_size=8).map(bytes),
    )

    @seeded(200)
    @given(st.binary(max_size=80) | sized | tailed)
    def check(raw):
        try:
            message = decode(raw)
        except DecodeError:
            return
        assert decode(encode(message)) == message
        if protocol != "soup":  # A login is read with either padding and written with one.
            assert encode(message) == raw

    check()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_unknown_types_are_kept_whole(protocol):
    kinds, decode = PROTOCOLS[protocol]
    for code in set(range(256)) - {ord(letter(kind)) for kind in kinds.values()}:
        raw = bytes([code]) + b"\0\xffrest"
        message = decode(raw)
        assert (message, message.type, encode(message)) == (Unknown(raw), chr(code), raw)
    with pytest.raises(DecodeError, match="the message is empty"):
        decode(b"")


def test_unknown_code_values_survive():
    for code in range(256):
        raw = b"S" + bytes(10) + bytes([code])
        assert itch.decode(raw).event_code == chr(code)
        assert encode(itch.decode(raw)) == raw
    raw = b"J" + bytes(12) + b"\xbe\xef" + b" \0\xe9\t".ljust(14)
    assert ouch50.decode_outbound(raw) == ouch50.Rejected(0, 0, 0xBEEF, " \0\xe9\t")
    assert encode(ouch50.decode_outbound(raw)) == raw


def test_unknown_repeated_and_wrong_sized_options_survive():
    raw = b"Q\x00\x11" + b"\x03\x63hi" + b"\x01\x00" + b"\x04\x02ABC" + b"\x02\x1c\1\x02\x1c\2"
    message = ouch50.decode_inbound(raw)
    assert message.appendage == ((99, b"hi"), (0, b""), (2, b"ABC"), (28, 1), (28, 2))
    assert encode(message) == raw


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        (b"\0", "it ends before its stated length"),
        (b"\0\4\2\x1c\1", "it ends before its stated length"),
        (b"\0\0\1\2", "2 bytes too many"),
        (b"\0\1\0", "an option has length 0"),
        (b"\0\3\5\2A", "an option runs past the end of the appendage"),
    ],
)
def test_a_broken_appendage_says_why(tail, cause):
    with pytest.raises(DecodeError, match=f"AccountQuery .* bad appendage: {cause}$"):
        ouch50.decode_inbound(b"Q" + tail)


@pytest.mark.usefixtures("usual_collector")
def test_long_appendages_are_not_kept_in_memory():
    tracemalloc.start()
    try:
        for number in range(100):
            raw = b"Q\x28\x00" + (b"\xff\x63" + bytes([number]) * 254) * 40
            assert encode(ouch50.decode_inbound(raw)) == raw
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 50 * len(raw)


def misfits(field):
    """Return values that do not fit a field."""
    if is_integer(field):
        return [-1, 256 ** field.sizeof(), 1.5, "1", None]
    if isinstance(field, Numeric):
        return [-1, 10**field.width, 1.5, "1", None]
    if isinstance(field, Text):
        bad_text = ["A" * (field.width + 1), "€", 7, None]
        return [*bad_text, ""] if isinstance(field, Letter) else bad_text
    if isinstance(field, Trailing):
        return [value for value in misfits(field.field) if value is not None]
    if field is APPENDAGE:
        bad = [(2, "ABCDE"), (3, -1), (7, 2**31), (28, 256), (99, 1), (256, b""), (99, bytes(255))]
        return [None, 7, (Option(99, bytes(254)),) * 256, *((Option(*option),) for option in bad)]
    return ["text", 7, None]


@every_kind
def test_a_value_that_does_not_fit_is_refused_by_name(kind, decode):
    good = plain(kind)
    assert decode(encode(good)) == good
    for name, field, _ in fields(kind):
        for value in misfits(field):
            message = replace(good, **{name: value})
            with pytest.raises(EncodeError, match=rf"^{kind.__name__}\.{name} cannot be"):
                encode(message)
            with pytest.raises(EncodeError, match=rf"^{kind.__name__}\.{name} cannot be"):
                packer(kind, "S")(*astuple(message))


def test_a_number_that_does_not_fit_is_told_the_range():
    with pytest.raises(EncodeError, match=r"quantity cannot be -1: .* from 0 to 4294967295$"):
        encode(ouch50.CancelOrder(1, -1))


def test_an_unknown_option_name_is_refused():
    with pytest.raises(EncodeError, match="no option named minqty"):
        ouch50.options(minqty=100)


def test_a_packet_holds_at_most_65534_bytes():
    assert encode_packet(SequencedData(bytes(65_534))) == b"\xff\xffS" + bytes(65_534)
    with pytest.raises(EncodeError, match="65535 bytes is over 65534"):
        encode_packet(SequencedData(bytes(65_535)))
    with pytest.raises(EncodeError, match="AccountQuery does not fit a packet"):
        packer(AccountQuery, "U")((Option(99, bytes(253)),) * 257)
