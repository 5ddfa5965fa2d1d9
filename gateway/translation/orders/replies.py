"""What an account is told on one order port: all that does not depend on the protocol."""

import logging
from abc import ABC, abstractmethod

from ....engine import events
from ....engine.market import Market
from ....engine.orders import Order, RejectReason, Token
from ....engine.prices import Price
from ....protocol.message import Message
from ....protocol.protocols import ProtocolDescription
from ..stream import Stream
from .history import Bookmarks, RecentAnswers
from .liquidity import trade_flags

log = logging.getLogger(__name__)


class Replies(ABC):
    """Stages a message in an account's stream for each event about its orders.

    A method that is named after an event handles that event. Acknowledgements are left to the
    subclass and its port, since they echo parts of the request that the engine does not keep.
    """

    def __init__(
        self, owner: str, market: Market, revision: int, protocol: ProtocolDescription
    ) -> None:
        self.owner = owner  # The port and account, for the log
        self.revision = revision
        self.stream = Stream(owner, protocol)
        self._market = market
        self._send = self.stream.staged.append  # Only stages: the sequencer releases the stream.
        self.recent = RecentAnswers(self.stream, self._token_in)
        self._fills = Bookmarks(self.stream)  # By match number

    # What each protocol supplies: its bytes for each event

    @abstractmethod
    def name(self, token: Token) -> str:
        """Return how the log names the order with that token."""

    @abstractmethod
    def _token_in(self, answer: bytes) -> Token:
        """Return the token that an Accepted, Replaced or Rejected message bears."""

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
        """Send a Broken Trade for each of the account's fills with that match number.

        The fills are found in the stream, so that trades cost no other memory.
        """

    @abstractmethod
    def refilled(self, event: events.Refilled) -> None:
        """Report that a reserve order's displayed shares were refreshed."""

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
        """Send a Rejected, and return its code as the log should show it."""

    # Outcomes that are also logged, since the client's developer will want them explained

    def canceled(self, event: events.Canceled) -> None:
        self._send_canceled(event)
        if event.why:
            log.info("%s: %s canceled: %s", self.owner, self.name(event.order.token), event.why)

    def self_match_prevented(self, event: events.SelfMatchPrevented) -> None:
        if event.strategy.action == "reduce_quietly":
            self._send_canceled(events.Canceled(event.order, event.shares, "self_match"))
        else:
            resting_flag, _ = trade_flags(event.order, event.order.is_displayable)
            self._send_self_match(event, resting_flag if event.was_resting else "R")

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
        """Log that a request is ignored. The client is sent nothing."""
        log.info("%s: %s ignored, with no reply: %s", self.owner, self.name(token), why)
