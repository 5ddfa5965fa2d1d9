"""TotalView-ITCH 5.0, as revised on 2026-02-19."""

from typing import Annotated

from .codec import by_letter, decode_any
from .codec import encode as encode
from .fields import (
    U16,
    U32,
    U64,
    Alpha,
    Char,
    Firm,
    IndexLevel,
    Price32,
    Seconds,
    Symbol,
    Time48,
    Time64,
)
from .message import Message


class Header(Message):
    stock_locate: U16
    tracking_number: U16
    timestamp: Time48


class SystemEvent(Header, tag="S"):
    event_code: Char


class StockDirectory(Header, tag="R"):
    stock: Symbol
    market_category: Char
    financial_status: Char
    round_lot_size: U32
    round_lots_only: Char
    issue_classification: Char
    issue_sub_type: Annotated[str, Alpha(2)]
    authenticity: Char
    short_sale_threshold: Char
    ipo_flag: Char
    luld_tier: Char
    etp_flag: Char
    etp_leverage_factor: U32
    inverse: Char


class TradingAction(Header, tag="H"):
    stock: Symbol
    trading_state: Char
    reserved: Char
    reason: Annotated[str, Alpha(4)]


class RegShoRestriction(Header, tag="Y"):
    stock: Symbol
    reg_sho_action: Char


class MarketParticipantPosition(Header, tag="L"):
    mpid: Firm
    stock: Symbol
    primary_market_maker: Char
    market_maker_mode: Char
    market_participant_state: Char


class MwcbDeclineLevel(Header, tag="V"):
    level_1: IndexLevel
    level_2: IndexLevel
    level_3: IndexLevel


class MwcbStatus(Header, tag="W"):
    breached_level: Char


class IpoQuotingPeriodUpdate(Header, tag="K"):
    stock: Symbol
    release_time: Seconds
    release_qualifier: Char
    ipo_price: Price32


class AuctionCollar(Header, tag="J"):
    stock: Symbol
    reference_price: Price32
    upper_collar: Price32
    lower_collar: Price32
    extension: U32


class OperationalHalt(Header, tag="h"):
    stock: Symbol
    market_code: Char
    action: Char


class AddOrder(Header, tag="A"):
    order_reference: U64
    side: Char
    shares: U32
    stock: Symbol
    price: Price32


class AddOrderWithMpid(AddOrder, tag="F"):
    attribution: Firm


class OrderExecuted(Header, tag="E"):
    order_reference: U64
    shares: U32
    match_number: U64


class OrderExecutedWithPrice(OrderExecuted, tag="C"):
    printable: Char
    price: Price32


class OrderCancel(Header, tag="X"):
    order_reference: U64
    shares: U32


class OrderDelete(Header, tag="D"):
    order_reference: U64


class OrderReplace(Header, tag="U"):
    original_order_reference: U64
    new_order_reference: U64
    shares: U32
    price: Price32


class Trade(Header, tag="P"):
    order_reference: U64
    side: Char
    shares: U32
    stock: Symbol
    price: Price32
    match_number: U64


class CrossTrade(Header, tag="Q"):
    shares: U64
    stock: Symbol
    price: Price32
    match_number: U64
    cross_type: Char


class BrokenTrade(Header, tag="B"):
    match_number: U64


class Noii(Header, tag="I"):
    paired_shares: U64
    imbalance_shares: U64
    imbalance_direction: Char
    stock: Symbol
    far_price: Price32
    near_price: Price32
    reference_price: Price32
    cross_type: Char
    price_variation: Char


class RetailInterest(Header, tag="N"):
    stock: Symbol
    interest_flag: Char


class DirectListingPriceDiscovery(Header, tag="O"):
    stock: Symbol
    open_eligibility: Char
    minimum_price: Price32
    maximum_price: Price32
    near_execution_price: Price32
    near_execution_time: Time64
    lower_collar: Price32
    upper_collar: Price32


MESSAGES = by_letter(Header)
decode = decode_any(MESSAGES)
