"""OUCH 5.0 messages from the exchange to the client."""

from ..codec import by_letter, decode_any
from ..fields import U16, U32, U64, Char, Firm, Price64, Symbol, Time64
from ..message import Message
from .appendage import Appendage, OptionalAppendage
from .inbound import ClOrdId


class Outbound(Message):
    """The base of every message from the exchange."""

    timestamp: Time64


class SystemEvent(Outbound, tag="S"):
    event_code: Char


class Accepted(Outbound, tag="A"):
    user_ref_num: U32
    side: Char
    quantity: U32
    symbol: Symbol
    price: Price64
    time_in_force: Char
    display: Char
    order_reference: U64
    capacity: Char
    intermarket_sweep: Char
    cross_type: Char
    order_state: Char
    cl_ord_id: ClOrdId
    appendage: Appendage = ()


class Replaced(Outbound, tag="U"):
    orig_user_ref_num: U32
    user_ref_num: U32
    side: Char
    quantity: U32
    symbol: Symbol
    price: Price64
    time_in_force: Char
    display: Char
    order_reference: U64
    capacity: Char
    intermarket_sweep: Char
    cross_type: Char
    order_state: Char
    cl_ord_id: ClOrdId
    appendage: Appendage = ()


class Canceled(Outbound, tag="C"):
    user_ref_num: U32
    quantity: U32
    reason: Char
    appendage: OptionalAppendage = None


class AiqCanceled(Outbound, tag="D"):
    user_ref_num: U32
    decrement_shares: U32
    reason: Char
    quantity_prevented: U32
    execution_price: Price64
    liquidity_flag: Char
    aiq_strategy: Char
    appendage: OptionalAppendage = None


class Executed(Outbound, tag="E"):
    user_ref_num: U32
    quantity: U32
    price: Price64
    liquidity_flag: Char
    match_number: U64
    appendage: Appendage = ()


class BrokenTrade(Outbound, tag="B"):
    user_ref_num: U32
    match_number: U64
    reason: Char
    cl_ord_id: ClOrdId
    appendage: OptionalAppendage = None


class Rejected(Outbound, tag="J"):
    user_ref_num: U32
    reason: U16
    cl_ord_id: ClOrdId
    appendage: OptionalAppendage = None


class CancelPending(Outbound, tag="P"):
    user_ref_num: U32
    appendage: OptionalAppendage = None


class CancelReject(Outbound, tag="I"):
    user_ref_num: U32
    appendage: OptionalAppendage = None


class PriorityUpdate(Outbound, tag="T"):
    user_ref_num: U32
    price: Price64
    display: Char
    order_reference: U64
    appendage: OptionalAppendage = None


class Modified(Outbound, tag="M"):
    user_ref_num: U32
    side: Char
    quantity: U32
    appendage: OptionalAppendage = None


class Restated(Outbound, tag="R"):
    user_ref_num: U32
    reason: Char
    appendage: Appendage = ()


class MassCancelResponse(Outbound, tag="X"):
    user_ref_num: U32
    firm: Firm
    symbol: Symbol
    appendage: Appendage = ()


class DisableResponse(Outbound, tag="G"):
    user_ref_num: U32
    firm: Firm
    appendage: Appendage = ()


class EnableResponse(Outbound, tag="K"):
    user_ref_num: U32
    firm: Firm
    appendage: Appendage = ()


class AccountQueryResponse(Outbound, tag="Q"):
    next_user_ref_num: U32
    appendage: OptionalAppendage = None


class TradeCorrection(Outbound, tag="F"):
    """A message that Nasdaq withdrew in May 2023, declared so that older captures decode."""

    user_ref_num: U32
    quantity: U32
    price: Price64
    liquidity_flag: Char
    match_number: U64
    reason: Char
    cl_ord_id: ClOrdId


OUTBOUND = by_letter(Outbound)
decode_outbound = decode_any(OUTBOUND)
