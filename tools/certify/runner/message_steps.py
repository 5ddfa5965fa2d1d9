"""The steps that name a message: putting one on the wire, and requiring that one was there."""

from typing import Any

from msgspec.structs import asdict

from ....engine.prices import decimal
from ....gateway.network.server import Server
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe, describe_bytes
from ....gateway.translation.orders.ouch50.tokens import CHANNEL_SHIFT, split
from ....protocol import itch, mold
from ....protocol.captures.detect import decode
from ....protocol.message import Message, fields, letter
from ...harness.failures import CaseError, ExcusedError, FailedError
from ...harness.models.answer_key import EVIDENCE_MAX, AnswerKey
from ...harness.models.feed_answers import FeedAnswers
from ...harness.models.order_answers import Order, OrderAnswers
from ..suite import steps
from ..suite.templates import Template

MARKET_WIDE = itch.SystemEvent, itch.MwcbDeclineLevel, itch.MwcbStatus, itch.IpoQuotingPeriodUpdate
STRAY_SESSION = "ELSEWHERE1"


def send(step: steps.Send, server: Server[Exchange], truth: AnswerKey) -> str:
    """The engine knows nothing of the message. Returns it, described."""
    truth.catch_up()
    market, template = server.venue.market, step.template
    usual: dict[str, Any] = {}
    if isinstance(truth, FeedAnswers):
        usual = _about_stock(step, truth)
    elif isinstance(truth, OrderAnswers) and step.order:
        usual = _about_order(truth.orders[step.order], truth.protocol)
    usual["timestamp"] = market.now
    if "match_number" in set(template.kind.__struct_fields__) - set(template.values):
        usual["match_number"] = market.next_match()
    data = template.build(usual)
    if step.stray:
        header = mold.Header(STRAY_SESSION, truth.stream.last + 1, 1)
        server.mold.send(mold.encode_packet(header, [data]))
    else:
        truth.stream.append(data)
        truth.stream.release()
        truth.catch_up()
    return describe_bytes(truth.protocol, False, data)


def _about_stock(step: steps.Send, truth: FeedAnswers) -> dict[str, Any]:
    kind, stock = step.template.kind, truth.stocks.get(step.symbol)
    is_located = kind not in MARKET_WIDE
    if is_located and not stock and "stock_locate" not in step.template.values:
        raise CaseError(f"it sends {kind.__name__} for {step.symbol}, which has no locate")
    usual = {"stock": step.symbol, "stock_locate": stock.locate if stock and is_located else 0}
    if kind is itch.StockDirectory and (like := stock or next(iter(truth.stocks.values()), None)):
        return asdict(like.latest["R"][-1].message) | usual
    return usual


def _about_order(order: Order, protocol: str) -> dict[str, Any]:
    usual = asdict(order.acknowledgement or order.entry) | {"side": order.side}
    if protocol == "ouch42":
        return usual | {"token": order.name}
    channel, _, number = order.name.rpartition("/")
    _, appendage = split(int(channel or 0) << CHANNEL_SHIFT | int(number))
    del usual["appendage"]
    return usual | ({"appendage": appendage} if appendage else {})


def check(step: steps.Expect, truth: AnswerKey, has_orders: bool) -> None:
    """Without orders, the client can have done nothing to prevent it."""
    truth.catch_up()
    template: Template | None = step.template or None
    found = _count(step, template, truth) if template else truth.number
    if found == step.count or (step.count is None and found >= step.at_least):
        return
    if step.unless and any(type(m).__name__ == step.unless for m in _messages(step, truth, b"")):
        raise ExcusedError(f"Its own instructions led to {step.unless}. That is lawful")
    wanted = f"at least {step.at_least:,}" if step.count is None else f"{step.count:,}"
    what = f"{wanted} of {_described(template)}" + f" for order {step.order}" * bool(step.order)
    if not has_orders:
        raise CaseError(f"it expects {what}, but {found:,} were sent")
    told = _messages(step, truth, b"")[-EVIDENCE_MAX:] if step.order else []
    raise FailedError(
        f"the exchange to have sent {what}",
        f"{found:,}: what the client did kept the case from happening",
        evidence=[describe(message) for message in told],
    )


def _count(step: steps.Expect, template: Template, truth: AnswerKey) -> int:
    first = letter(template.kind).encode()
    return sum(map(template.matches, _messages(step, truth, first)))


def _messages(step: steps.Expect, truth: AnswerKey, first: bytes) -> list[Message]:
    if isinstance(truth, OrderAnswers) and step.order:
        return [seen.message for seen in truth.orders[step.order].messages]
    wanted = (data for data in truth.stream.messages() if data and data.startswith(first))
    messages = [decode(truth.protocol, False, data) for data in wanted]
    if not isinstance(truth, FeedAnswers):
        return messages
    locates = 0, getattr(truth.stocks.get(step.symbol), "locate", 0)
    return [m for m in messages if getattr(m, "stock_locate", 0) in locates]


def _described(template: Template | None) -> str:
    if template is None:
        return "any message"
    prices = {field.name for field in fields(template.kind) if field.unit == "price"}
    words = (f"{k}={decimal(v) if k in prices else v}" for k, v in template.values.items())
    return " ".join([template.kind.__name__, *words])
