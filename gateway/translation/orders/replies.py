"""What an account is told on one order port: all that does not depend on the OUCH version."""

import logging
from abc import ABC, abstractmethod

from ....engine import events
from ....engine.market import Market
from ....engine.orders import Order, RejectReason, Token
from ....engine.prices import Price
from ....protocol.message import Message
from ..stream import Stream
from .history import Bookmarks, RecentAnswers
from .liquidity import trade_flags

log = logging.getLogger(__name__)


class Replies(ABC):
    """An acknowledgement echoes what the engine does not keep, so its port hands that in."""

    def __init__(self, owner: str, market: Market, revision: int) -> None:
        self.owner, self.revision, self._market = owner, revision, market
        self.stream = Stream(owner)
        self._send = self.stream.staged.append
        self.recent = RecentAnswers(self.stream, self._token_in)
        self._fills = Bookmarks(self.stream)  # By match number

    # What each version supplies: its bytes for each event

    @abstractmethod
    def name(self, token: Token) -> str: ...

    @abstractmethod
    def _token_in(self, answer: bytes) -> Token: ...

    @abstractmethod
    def system_event(self, code: str) -> None: ...

    @abstractmethod
    def modified(self, event: events.Modified) -> None: ...

    @abstractmethod
    def executed(self, order: Order, shares: int, price: Price, flag: str, match: int) -> None: ...

    @abstractmethod
    def repriced(self, event: events.Repriced) -> None: ...

    @abstractmethod
    def trade_broken(self, match: int, reason: str) -> None:
        """If the account had a part in it. The stream is the record, so trades cost no memory."""

    @abstractmethod
    def refilled(self, event: events.Refilled) -> None: ...

    @abstractmethod
    def _send_self_match(self, event: events.SelfMatchPrevented, flag: str) -> None: ...

    @abstractmethod
    def _send_cancel_pending(self, token: Token) -> None: ...

    @abstractmethod
    def _send_cancel_reject(self, token: Token) -> None: ...

    @abstractmethod
    def _send_canceled(self, event: events.Canceled) -> None: ...

    @abstractmethod
    def rejected(self, token: Token, reason: RejectReason, request: Message) -> str:
        """Returns the code that was sent, for the log."""

    # Outcomes that the client's developer will want explained

    def canceled(self, event: events.Canceled) -> None:
        self._send_canceled(event)
        if event.why:
            log.info("%s: %s canceled: %s", self.owner, self.name(event.order.token), event.why)

    def self_match_prevented(self, event: events.SelfMatchPrevented) -> None:
        if event.strategy.action == "reduce_quietly":
            self._send_canceled(events.Canceled(event.order, event.shares, "self_match"))
        else:
            added, _ = trade_flags(event.order, event.order.is_displayable)
            self._send_self_match(event, added if event.was_resting else "R")

    def cancel_pending(self, event: events.CancelPending) -> None:
        self._send_cancel_pending(event.order.token)
        name = self.name(event.order.token)
        log.info("%s: %s will be canceled after the cross: %s", self.owner, name, event.why)

    def cancel_refused(self, event: events.CancelRefused) -> None:
        self._send_cancel_reject(event.order.token)
        name = self.name(event.order.token)
        log.info("%s: %s cannot be canceled: %s", self.owner, name, event.why)

    def held(self, event: events.Held) -> None:
        name = self.name(event.order.token)
        log.info("%s: %s: %s until the Opening Cross is over", self.owner, name, event.why)

    def ignored(self, event: events.Ignored) -> None:
        self.ignore(event.order.token, event.why)

    def ignore(self, token: Token, why: str) -> None:
        log.info("%s: %s ignored, with no reply: %s", self.owner, self.name(token), why)
