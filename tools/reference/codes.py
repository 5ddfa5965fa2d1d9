"""What the codes in each field mean.

A field's table is one text, such as "B buy; S sell". Semicolons part its entries. Each entry is a
code and then its meaning, and the code _ stands for a space.
"""

from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.ouch50 import RejectReason
from ...protocol.protocols import ITCH50, OUCH42, OUCH50

YES_NO = "Y yes; N no"
YES_NO_BLANK = f"{YES_NO}; _ not known"
ORDER_SIDES = "B buy; S sell; T sell short; E sell short exempt"
CAPACITIES = "A agency; P principal; R riskless principal; O other"
ORDER_STATES = "L live; D dead, so nothing more follows"
OUCH_EVENTS = "S start of day; E end of day"
BREAK_REASONS = "E clearly erroneous; C both sides agreed; S supervisory; X an outside party asked"
BBO_WEIGHTS = (
    "0 up to 0.2% from the best quote; 1 up to 1%; 2 up to 2%; 3 further; "
    "S sets Nasdaq's best and joins the national best; N improves the national best; _ not given"
)
CANCEL_REASONS = (
    "U the client asked; I the rest of an IOC; T its time ran out; S supervisory; "
    "D a regulatory restriction; Q self-match prevention; Z the system; K a collar; "
    "H still halted after the Opening Cross; X opening price protection; "
    "E a day order after the close; F post-only, and would be repriced for another market; "
    "G post-only, and would be repriced for a displayed order"
)
LIQUIDITY = (
    "A added; R removed; J added, not displayed; u added, from a reserve; O Opening Cross; "
    "M Opening Cross, imbalance-only; C Closing Cross; L Closing Cross, imbalance-only; "
    "H halt or IPO cross, here a launch; K Halt Cross, here a reopening; "
    "i Extended Trading Close; k added at the midpoint; "
    "m removed at the midpoint; N passive midpoint; n midpoint extended life; 0 supplemental; "
    "7 added, and improved the national best; 8 added, and set Nasdaq's best; "
    "2 added before the open; 3 removed before the open; 5 as 7, before the open; "
    "9 as J, before the open; e retail, added; j retail price improvement, added; "
    "r retail, removed price improvement; t retail, removed other hidden shares"
)
CROSS_TYPES = (
    "N none; O open; C close; H halt or IPO; A Extended Trading Close; S supplemental; "
    "E extended life; R retail"
)
PEGS = "L limit; P market peg; M midpoint peg; R primary peg"
AIQ_ACTIONS = (
    "reduce both",
    "reduce both, with details",
    "cancel the oldest",
    "cancel the newest",
    "as the incoming order says",
)
# Each level of self-match prevention has a letter for each of those actions, in that order.
AIQ_LETTERS = {"firm": "YDOWR", "organization": "ydowr", "affiliate": "ZEPXS", "any level": "01245"}
AIQ_STRATEGIES = "; ".join(
    f"{letter} {action} ({level})"
    for level, letters in AIQ_LETTERS.items()
    for letter, action in zip(letters, AIQ_ACTIONS, strict=True)
)

COMMON_OUCH_CODES = {
    "side": ORDER_SIDES,
    "capacity": CAPACITIES,
    "order_state": ORDER_STATES,
    "event_code": OUCH_EVENTS,
    "cross_type": CROSS_TYPES,
    "bbo_weight": BBO_WEIGHTS,
    "BrokenTrade.reason": BREAK_REASONS,
    "AiqCanceled.reason": "Q self-match prevention",
    "TradeCorrection.reason": "N adjusted to the net asset value",
    "aiq_strategy": f"* the port's default; N none; {AIQ_STRATEGIES}",
}

# By protocol, and then by a field's name, with its message's name in front if it needs that
CODES = {
    OUCH50.name: COMMON_OUCH_CODES
    | {
        "time_in_force": "0 day, in market hours; 3 immediate or cancel; 5 extended hours; "
        "6 for the seconds in expire_time; E after hours",
        "ReplaceOrder.time_in_force": "0 day, in market hours; 3 immediate or cancel; "
        "5 extended hours; 6 for the seconds in expire_time",
        "display": "Y visible; A attributable; N hidden; Z made hidden to comply, in replies only",
        "intermarket_sweep": YES_NO,
        "liquidity_flag": f"{LIQUIDITY}; 1 retail price improvement with no indicator, added; "
        "q retail, removed a midpoint order; p removed hidden price improvement",
        "Canceled.reason": f"{CANCEL_REASONS}; e a company's order for more than it offers",
        "Rejected.reason": "; ".join(
            f"{reason.value} {reason.name.lower().replace('_', ' ')} (0x{reason.value:02X})"
            for reason in RejectReason
        ),
        "Restated.reason": "R a reserve was refilled; P the displayed price changed",
        "customer_type": "R retail; N not retail",
        "price_type": f"{PEGS}; m fixed at the midpoint; Q market maker peg",
        "discretion_price_type": PEGS,
        "post_only": "P yes; N no",
        "trade_now": YES_NO,
        "shares_located": YES_NO,
        "handle_inst": "I imbalance-only; O retail, type 1; T retail, type 2; "
        "Q retail price improvement; R the same, with no indicator; "
        "B extended life and continuous; D a company's order in its capital raise",
    },
    OUCH42.name: COMMON_OUCH_CODES
    | {
        "time_in_force": "0 immediate or cancel; 99996 until the Extended Trading Close ends; "
        "99998 until the close; 99999 until the end of system hours",
        "display": "Y visible; A attributable; N hidden; P post-only; "
        "L post-only and attributable; I imbalance-only; M midpoint peg; W midpoint post-only; "
        "m midpoint peg with Trade Now; n hidden with Trade Now; O retail, type 1; "
        "T retail, type 2; Q retail price improvement; B extended life and continuous; "
        "Z made hidden to comply, in replies only",
        "intermarket_sweep": f"{YES_NO}; y trade-at sweep",
        "customer_type": "R retail; N not retail; _ the port's default",
        "reference_price_type": "I intraday indicative value",
        "liquidity_flag": f"{LIQUIDITY}; "
        "4 added in a Group A symbol; 6 removed in a Group A symbol; "
        "g added at the midpoint in a Group A symbol; d retail, removed; "
        "f retail, added and hidden; W post-only, added",
        "Canceled.reason": f"{CANCEL_REASONS}; C left unfilled by its cross",
        "Rejected.reason": "C Nasdaq is closed; D bad display; H halted; "
        "L the firm may not clear so; M outside the hours for its clearing; N bad minimum; "
        "O other; R not allowed in this cross; S bad symbol; T only test symbols are allowed; "
        "V retail is not allowed; W bad midpoint post-only price; X bad price; "
        "Z over the account's size limit; o no reference price; q the market is crossed; "
        "u priced through the reference price; "
        "a all orders are blocked, or in 2025 a restricted stock; "
        "b not easy to borrow, or in 2025 short sales are restricted; "
        "c a restricted symbol, or in 2025 a restricted order type; "
        "d sweeps are restricted, or in 2025 over the limit on daily volume; "
        "e odd lots are restricted, or in 2025 a fat finger; f midpoint orders are restricted; "
        "g pre-market orders are restricted; h post-market orders are restricted; "
        "i short sales are restricted; j on-open orders are restricted; "
        "k on-close orders are restricted; l the two-sided quote check; m over the share limit; "
        "n over the value limit; r market impact; v aggregate exposure; "
        "w the symbol's message rate; x the port's message rate; y the rate of duplicates",
    },
    ITCH50.name: {
        "event_code": "O the first message of the day; S system hours begin; "
        "Q market hours begin; M market hours end; E system hours end; C the last message",
        "market_category": "Q Nasdaq Global Select; G Nasdaq Global; S Nasdaq Capital; N NYSE; "
        "A NYSE American; P NYSE Arca; M NYSE Texas; Z Cboe BZX; V IEX; "
        "F reported for the Texas Stock Exchange; _ not known",
        "financial_status": "N normal; D deficient; E delinquent; Q bankrupt; S suspended; "
        "G D and Q; H D and E; J E and Q; K D, E and Q; C an ETP's creations are suspended; "
        "_ listed elsewhere",
        "round_lots_only": YES_NO,
        "issue_classification": "A American depositary share; B bond; C common stock; "
        "F depositary receipt; I Rule 144A; L limited partnership; N notes; O ordinary share; "
        "P preferred; Q other; R right; S shares of beneficial interest; "
        "T convertible debenture; U unit; V units of beneficial interest; W warrant",
        "authenticity": "P production; T test",
        "short_sale_threshold": YES_NO_BLANK,
        "ipo_flag": "Y a new IPO; N no; Z a new listing that is not an IPO; _ listed elsewhere",
        "luld_tier": "1 Tier 1; 2 Tier 2; _ none",
        "etp_flag": YES_NO_BLANK,
        "inverse": YES_NO,
        "trading_state": "H halted; P paused; Q quotation only; T trading",
        "reason": "T1 news is pending; T2 news is out; T3 news is out, and times are set; "
        "T5 a single-stock pause; T6 extraordinary activity; T7 a pause, quotation only; "
        "T8 an ETF halt; T12 information has been requested; H4 non-compliance; "
        "H9 filings are not current; H10 an SEC suspension; H11 a regulatory concern; "
        "O1 an operations halt; LUDP a volatility pause; LUDS the same, in a straddle state; "
        "MWC0 a circuit breaker from the day before; MWC1 a level 1 circuit breaker; "
        "MWC2 level 2; MWC3 level 3; MWCQ quoting after a circuit breaker; "
        "IPO1 an IPO is not yet trading; IPOQ an IPO is quoting; IPOE an IPO is extended; "
        "M1 a corporate action; M2 no quotation; R1 a new issue is available; "
        "R2 an issue is available; R4 qualifications are settled; R9 filings are complete; "
        "C3 no news is coming; C4 standards are met; C9 filings are met; "
        "C11 another regulator's halt is over",
        "reg_sho_action": "0 no price test; 1 triggered today; 2 still in force",
        "primary_market_maker": YES_NO,
        "market_maker_mode": "N normal; P passive; S syndicate; R pre-syndicate; L penalty",
        "market_participant_state": "A active; E excused; W withdrawn; S suspended; D deleted",
        "breached_level": "1 level 1; 2 level 2; 3 level 3",
        "release_qualifier": "A expected at that time; C cancelled or postponed",
        "market_code": "Q Nasdaq; B Nasdaq Texas, formerly BX; X PSX",
        "action": "H halted; T resumed",
        "side": "B buy; S sell",
        "printable": "Y count it as volume; N a cross's print counts it",
        "CrossTrade.cross_type": "O open; C close; H halt, pause or IPO",
        "cross_type": "O open; C close; H halt, pause or IPO; A Extended Trading Close",
        "imbalance_direction": "B buy; S sell; N none; O too few orders to say; P paused",
        "price_variation": "L near is within 1% of the reference price; "
        + "".join(f"{n} from {n}%; " for n in range(1, 10))
        + "A from 10%; B from 20%; C from 30%; _ it cannot be worked out",
        "interest_flag": "B buy; S sell; A both; N none",
        "open_eligibility": YES_NO,
    },
    SOUP_PACKETS: {"reason": "A not authorized; S the session is not available"},
}

# The message name to give for an OUCH 5.0 option, whose meaning is the same in every message
NO_MESSAGE = ""


def code_table_key(protocol: str, message_name: str, field_name: str) -> str | None:
    """Return the key of a field's table in CODES, or None if the field holds no codes."""
    for key in (f"{message_name}.{field_name}", field_name):
        if key in CODES[protocol]:
            return key
    return None


def code_meanings(protocol: str, key: str) -> dict[str, str]:
    """Return one table of CODES as a dict from each code to its meaning."""
    meanings = {}
    for entry in CODES[protocol][key].split("; "):
        code, _, meaning = entry.partition(" ")
        meanings[" " if code == "_" else code] = meaning
    return meanings
