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


class FeedMessage(Message):
    """The base of every ITCH message, with the fields that they all begin with."""

    stock_locate: U16
    tracking_number: U16
    timestamp: Time48


class SystemEvent(FeedMessage, tag="S"):
    event_code: Char


class StockDirectory(FeedMessage, tag="R"):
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


class TradingAction(FeedMessage, tag="H"):
    stock: Symbol
    trading_state: Char
    reserved: Char
    reason: Annotated[str, Alpha(4)]


class RegShoRestriction(FeedMessage, tag="Y"):
    stock: Symbol
    reg_sho_action: Char


class MarketParticipantPosition(FeedMessage, tag="L"):
    mpid: Firm
    stock: Symbol
    primary_market_maker: Char
    market_maker_mode: Char
    market_participant_state: Char


class MwcbDeclineLevel(FeedMessage, tag="V"):
    level_1: IndexLevel
    level_2: IndexLevel
    level_3: IndexLevel


class MwcbStatus(FeedMessage, tag="W"):
    breached_level: Char


class IpoQuotingPeriodUpdate(FeedMessage, tag="K"):
    stock: Symbol
    release_time: Seconds
    release_qualifier: Char
    ipo_price: Price32


class AuctionCollar(FeedMessage, tag="J"):
    stock: Symbol
    reference_price: Price32
    upper_collar: Price32
    lower_collar: Price32
    extension: U32


class OperationalHalt(FeedMessage, tag="h"):
    stock: Symbol
    market_code: Char
    action: Char


class AddOrder(FeedMessage, tag="A"):
    order_reference: U64
    side: Char
    shares: U32
    stock: Symbol
    price: Price32


class AddOrderWithMpid(AddOrder, tag="F"):
    attribution: Firm


class OrderExecuted(FeedMessage, tag="E"):
    order_reference: U64
    shares: U32
    match_number: U64


class OrderExecutedWithPrice(OrderExecuted, tag="C"):
    printable: Char
    price: Price32


class OrderCancel(FeedMessage, tag="X"):
    order_reference: U64
    shares: U32


class OrderDelete(FeedMessage, tag="D"):
    order_reference: U64


class OrderReplace(FeedMessage, tag="U"):
    original_order_reference: U64
    new_order_reference: U64
    shares: U32
    price: Price32


class Trade(FeedMessage, tag="P"):
    order_reference: U64
    side: Char
    shares: U32
    stock: Symbol
    price: Price32
    match_number: U64


class CrossTrade(FeedMessage, tag="Q"):
    shares: U64
    stock: Symbol
    price: Price32
    match_number: U64
    cross_type: Char


class BrokenTrade(FeedMessage, tag="B"):
    match_number: U64


class Noii(FeedMessage, tag="I"):
    paired_shares: U64
    imbalance_shares: U64
    imbalance_direction: Char
    stock: Symbol
    far_price: Price32
    near_price: Price32
    reference_price: Price32
    cross_type: Char
    price_variation: Char


class RetailInterest(FeedMessage, tag="N"):
    stock: Symbol
    interest_flag: Char


class DirectListingPriceDiscovery(FeedMessage, tag="O"):
    stock: Symbol
    open_eligibility: Char
    minimum_price: Price32
    maximum_price: Price32
    near_execution_price: Price32
    near_execution_time: Time64
    lower_collar: Price32
    upper_collar: Price32


MESSAGES = by_letter(FeedMessage)
decode = decode_any(MESSAGES)
