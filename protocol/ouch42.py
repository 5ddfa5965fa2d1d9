"""OUCH 4.2, revisions of 2018 and 2025. Each direction has its own decoder."""

from typing import Annotated

from .codec import by_letter, decode_any
from .codec import encode as encode
from .fields import U32, U64, Alpha, Char, Firm, Letter, Price32, Symbol, Time64, Trailing
from .message import Message

MARKET_PRICE = 0x7FFF_FFFF

# Any other time in force is seconds to live.
IMMEDIATE = 0
EXTENDED_TRADING_CLOSE = 99_996  # Since 2025
MARKET_HOURS = 99_998
SYSTEM_HOURS = 99_999

OrderToken = Annotated[str, Alpha(14)]
OptionalChar = Annotated[str | None, Trailing(Letter())]


class Inbound(Message):
    """The base of every message from the client."""

    token: OrderToken


class EnterOrder(Inbound, tag="O"):
    side: Char
    quantity: U32
    symbol: Symbol
    price: Price32
    time_in_force: U32 = MARKET_HOURS
    firm: Firm = ""
    display: Char = "Y"
    capacity: Char = "A"
    intermarket_sweep: Char = "N"
    minimum_quantity: U32 = 0
    cross_type: Char = "N"
    customer_type: OptionalChar = None


class ReplaceOrder(Inbound, tag="U"):
    replacement_token: OrderToken
    quantity: U32
    price: Price32
    time_in_force: U32 = MARKET_HOURS
    display: Char = "Y"
    intermarket_sweep: Char = "N"
    minimum_quantity: U32 = 0


class CancelOrder(Inbound, tag="X"):
    quantity: U32 = 0


class ModifyOrder(Inbound, tag="M"):
    side: Char
    quantity: U32


class TradeNow(Inbound, tag="N"):
    pass


class Outbound(Message):
    """The base of every message from the exchange."""

    timestamp: Time64


class SystemEvent(Outbound, tag="S"):
    event_code: Char


class Reply(Outbound):
    """The base of every message from the exchange about one order."""

    token: OrderToken


class Acknowledgement(Reply):
    """The fields that Accepted and Replaced share."""

    side: Char
    quantity: U32
    symbol: Symbol
    price: Price32
    time_in_force: U32
    firm: Firm
    display: Char
    order_reference: U64
    capacity: Char
    intermarket_sweep: Char
    minimum_quantity: U32
    cross_type: Char
    order_state: Char


class Accepted(Acknowledgement, tag="A"):
    bbo_weight: Char = " "


class Replaced(Acknowledgement, tag="U"):
    previous_token: OrderToken
    bbo_weight: Char = " "


class Canceled(Reply, tag="C"):
    quantity: U32
    reason: Char


class AiqCanceled(Reply, tag="D"):
    decrement_shares: U32
    reason: Char
    quantity_prevented: U32
    execution_price: Price32
    liquidity_flag: Char
    aiq_strategy: OptionalChar = None  # Since 2025


class Execution(Reply):
    """The fields that the messages about a trade share."""

    quantity: U32
    price: Price32
    liquidity_flag: Char
    match_number: U64


class Executed(Execution, tag="E"):
    pass


class ExecutedWithReferencePrice(Execution, tag="G"):
    reference_price: Price32
    reference_price_type: Char


class TradeCorrection(Execution, tag="F"):
    reason: Char


class BrokenTrade(Reply, tag="B"):
    match_number: U64
    reason: Char


class Rejected(Reply, tag="J"):
    reason: Char


class CancelPending(Reply, tag="P"):
    pass


class CancelReject(Reply, tag="I"):
    pass


class PriorityUpdate(Reply, tag="T"):
    price: Price32
    display: Char
    order_reference: U64


class Modified(Reply, tag="M"):
    side: Char
    quantity: U32


class TradeNowReply(Reply, tag="N"):
    pass


INBOUND = by_letter(Inbound)
OUTBOUND = by_letter(Outbound)
decode_inbound = decode_any(INBOUND)
decode_outbound = decode_any(OUTBOUND)
