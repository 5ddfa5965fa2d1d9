"""OUCH 5.0 messages from the client to the exchange."""

from typing import Annotated

from ..codec import by_letter, decode_any
from ..fields import U32, Alpha, Char, Firm, Price64, Symbol
from ..message import Message
from .appendage import Appendage, OptionalAppendage

ClOrdId = Annotated[str, Alpha(14)]


class Inbound(Message):
    """The base of every message from the client."""


class EnterOrder(Inbound, tag="O"):
    user_ref_num: U32
    side: Char
    quantity: U32
    symbol: Symbol
    price: Price64
    time_in_force: Char = "0"
    display: Char = "Y"
    capacity: Char = "A"
    intermarket_sweep: Char = "N"
    cross_type: Char = "N"
    cl_ord_id: ClOrdId = ""
    appendage: Appendage = ()


class ReplaceOrder(Inbound, tag="U"):
    orig_user_ref_num: U32
    user_ref_num: U32
    quantity: U32
    price: Price64
    time_in_force: Char = "0"
    display: Char = "Y"
    intermarket_sweep: Char = "N"
    cl_ord_id: ClOrdId = ""
    appendage: Appendage = ()


class CancelOrder(Inbound, tag="X"):
    user_ref_num: U32
    quantity: U32 = 0
    appendage: OptionalAppendage = None


class ModifyOrder(Inbound, tag="M"):
    user_ref_num: U32
    side: Char
    quantity: U32
    appendage: OptionalAppendage = None


class MassCancel(Inbound, tag="C"):
    user_ref_num: U32
    firm: Firm
    symbol: Symbol = ""
    appendage: Appendage = ()


class DisableOrderEntry(Inbound, tag="D"):
    user_ref_num: U32
    firm: Firm
    appendage: Appendage = ()


class EnableOrderEntry(Inbound, tag="E"):
    user_ref_num: U32
    firm: Firm
    appendage: Appendage = ()


class AccountQuery(Inbound, tag="Q"):
    appendage: OptionalAppendage = None


INBOUND = by_letter(Inbound)
decode_inbound = decode_any(INBOUND)
