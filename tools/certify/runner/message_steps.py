"""The steps that name a message: `send` puts one on the wire, and `expect` requires one."""

from typing import Any

from msgspec.structs import asdict

from ....engine.prices import decimal
from ....gateway.network.server import Server
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe, describe_bytes
from ....gateway.translation.stream import Stream
from ....protocol import itch, mold, ouch50
from ....protocol.errors import UnknownProtocolError
from ....protocol.message import Message, fields, letter
from ....protocol.ouch_events import SIDES
from ....protocol.protocols import OUCH42, OUCH50
from ...harness.failures import CaseError, ExcusedError, FailedError
from ...harness.models.answer_key import EVIDENCE_MAX, AnswerKey
from ...harness.models.feed_answers import FeedAnswers
from ...harness.models.order_answers import OrderAnswers
from ..suite import steps
from ..suite.templates import Template

MARKET_WIDE_MESSAGES = (
    itch.SystemEvent, itch.MwcbDeclineLevel, itch.MwcbStatus, itch.IpoQuotingPeriodUpdate,
)  # fmt: skip
SIDE_LETTERS = {word: code for code, word in SIDES.items()}
OTHER_SESSION = "ELSEWHERE1"


def send(step: steps.Send, server: Server[Exchange], key: AnswerKey) -> str:
    """Send the step's message, of which the engine knows nothing, and return its description."""
    key.catch_up()
    market = server.venue.market
    template = step.template
    defaults: dict[str, Any] = {}
    if isinstance(key, FeedAnswers):
        defaults = _stock_fields(step, key)
    elif isinstance(key, OrderAnswers) and step.order:
        defaults = _order_fields(step.order, key)
    defaults["timestamp"] = market.now
    if "match_number" in template.kind.__struct_fields__ and "match_number" not in template.values:
        defaults["match_number"] = market.next_match()
    data = template.build(defaults)
    if step.stray:
        header = mold.Header(OTHER_SESSION, key.stream.last + 1, 1)
        server.mold.send(mold.encode_packet(header, [data]))
    else:
        assert isinstance(key.stream, Stream)
        key.stream.append(data)
        key.stream.release()
        key.catch_up()
    return describe_bytes(key.protocol.name, inbound=False, data=data)


def _stock_fields(step: steps.Send, feed: FeedAnswers) -> dict[str, Any]:
    """Return the default field values for an ITCH message about the step's symbol."""
    kind = step.template.kind
    stock = feed.stocks.get(step.symbol)
    values: dict[str, Any] = {"stock": step.symbol, "stock_locate": 0}
    if kind in MARKET_WIDE_MESSAGES:
        return values
    if stock:
        values["stock_locate"] = stock.locate
    elif "stock_locate" not in step.template.values:
        raise CaseError(f"it sends {kind.__name__} for {step.symbol}, which has no locate")
    # A directory message copies its other fields from the stock's last one, or from any stock's.
    model_stock = stock or next(iter(feed.stocks.values()), None)
    if kind is itch.StockDirectory and model_stock:
        return asdict(model_stock.latest["R"][-1].message) | values
    return values


def _order_fields(label: str, key: OrderAnswers) -> dict[str, Any]:
    """Return the default field values for a message about one of the client's orders."""
    order = key.orders[label]
    values = asdict(order.acknowledgement or key.entries[label].message)
    values["side"] = SIDE_LETTERS.get(order.side, order.side)
    if key.protocol is OUCH42:
        values["token"] = order.id
    elif key.protocol is OUCH50:
        del values["appendage"]
        user_ref_idx, _, _user_ref_num = order.id.rpartition("/")
        if user_ref_idx:
            values["appendage"] = ouch50.options(user_ref_idx=int(user_ref_idx))
    else:
        known = (OUCH50.name, OUCH42.name)
        raise UnknownProtocolError("`send` step for protocol", key.protocol.name, known)
    return values


def check_sent(step: steps.Expect, key: AnswerKey, has_orders: bool) -> None:
    """Raise unless the exchange has sent what the step expects.

    The client is blamed only if it `has_orders`, since otherwise it cannot have prevented it.
    """
    key.catch_up()
    template: Template | None = step.template or None
    if template:
        candidates = _messages_about(step, key, letter(template.kind))
        count = len([message for message in candidates if template.matches(message)])
    else:
        count = key.last_read
    if count == step.count or (step.count is None and count >= step.at_least):
        return
    if step.unless and any(
        type(message).__name__ == step.unless for message in _messages_about(step, key)
    ):
        raise ExcusedError(f"Its own instructions led to {step.unless}. That is lawful")
    how_many = f"at least {step.at_least:,}" if step.count is None else f"{step.count:,}"
    expected = f"{how_many} of {_describe_template(template)}"
    evidence = []
    if step.order:
        expected += f" for order {step.order}"
        evidence = [describe(message) for message in _messages_about(step, key)[-EVIDENCE_MAX:]]
    if not has_orders:
        raise CaseError(f"it expects {expected}, but {count:,} were sent")
    raise FailedError(
        f"the exchange to have sent {expected}",
        f"{count:,}: what the client did kept the case from happening",
        evidence=evidence,
    )


def _messages_about(step: steps.Expect, key: AnswerKey, message_type: str = "") -> list[Message]:
    """Return the stream's messages about the step's order, or about its symbol on the feed.

    Giving a `message_type` only saves decoding: messages of other types may still be returned.
    """
    if isinstance(key, OrderAnswers) and step.order:
        return [report.message for report in key.orders[step.order].reports]
    messages = [
        key.protocol.decode(data, inbound=False)
        for data in key.stream.messages()
        if data and data.startswith(message_type.encode())
    ]
    if not isinstance(key, FeedAnswers):
        return messages
    locates = {0}  # That of a message about the whole market
    if stock := key.stocks.get(step.symbol):
        locates.add(stock.locate)
    return [message for message in messages if getattr(message, "stock_locate", 0) in locates]


def _describe_template(template: Template | None) -> str:
    if template is None:
        return "any message"
    price_fields = {field.name for field in fields(template.kind) if field.unit == "price"}
    words = [template.kind.__name__]
    for name, value in template.values.items():
        words.append(f"{name}={decimal(value) if name in price_fields else value}")
    return " ".join(words)
