"""Sending requests so that none is lost and none is doubled."""

from collections.abc import Callable, Sequence

from ...gateway.network.sockets import Address
from ...protocol import ouch50
from ...protocol.errors import UsageError
from ...protocol.message import Message
from ...protocol.ouch import order_names
from .blotter import Blotter, Order
from .requests import Ouch42Requests, Ouch50Requests, Terms
from .resuming import ResumingSession
from .wire_price import WirePrice

# The requests that each reply answers
ANSWERED = {"A": "O", "U": "UXM", "J": "OUC", "X": "C", "P": "X", "I": "X", "C": "X", "M": "M"}


class OrderEntry:
    def __init__(
        self,
        protocol: str,
        addresses: Sequence[Address],
        username: str,
        password: str,
        on_message: Callable[[Message], None],
    ) -> None:
        self.requests = Ouch50Requests() if protocol == "ouch50" else Ouch42Requests()
        self.soup = ResumingSession(addresses, username, password, self._receive, self._logged_in)
        self.blotter = Blotter()
        self.is_ready = False  # It knows which names are free.
        self.is_unsure = False  # An Account Query has been answered, but perhaps an earlier one.
        self.unanswered: dict[tuple[str, str], bytes] = {}  # By request type and name, as sent
        self.on_login: Callable[[], None] = lambda: None
        self._on_message = on_message

    def enter(self, terms: Terms) -> Order:
        order = Order(terms, self._new_name(), WirePrice(terms.price))
        self._send(self.requests.enter(order.name, terms))
        self.blotter.add(order.name, order)
        return order

    def replace(self, order: Order, shares: int, price: int) -> None:
        terms = order.terms._replace(shares=shares, price=price)
        self._send(self.requests.replace(order.name, self._new_name(), terms))

    def cancel(self, order: Order, shares: int = 0) -> None:
        self._send(self.requests.cancel(order.name, shares))

    def modify(self, order: Order, side: str, shares: int) -> None:
        self._send(self.requests.modify(order.name, side, shares))

    def mass_cancel(self, symbol: str) -> None:
        if not isinstance(self.requests, Ouch50Requests):
            raise UsageError("OUCH 4.2 has no Mass Cancel")
        self._send(ouch50.MassCancel(int(self._new_name()), "", symbol))

    def _new_name(self) -> str:
        if not self.is_ready:
            raise UsageError("order entry has not logged in yet")
        return self.requests.new_name()

    def _send(self, request: Message) -> None:
        data = self.unanswered[request.type, order_names(request)[0]] = ouch50.encode(request)
        self.soup.send(data)

    def _logged_in(self, is_new_session: bool) -> None:
        if is_new_session:
            self.blotter, self.unanswered = Blotter(), {}
            self.is_ready, self.is_unsure = isinstance(self.requests, Ouch42Requests), False
        self.resend()
        if not self.is_ready:  # An earlier run may have used some numbers today.
            self.ask_for_next_number()
        self.on_login()

    def ask_for_next_number(self) -> None:
        self.soup.send(ouch50.encode(ouch50.AccountQuery()))

    def resend(self) -> None:
        """Under the same names, so that the exchange drops any that it already has."""
        for data in self.unanswered.values():
            self.soup.send(data)

    def _receive(self, data: bytes) -> None:
        self.apply(self.requests.decode(data))

    def apply(self, reply: Message) -> None:
        number = getattr(reply, "user_ref_num", getattr(reply, "next_user_ref_num", 1) - 1)
        self.requests.last_number = max(self.requests.last_number, number)
        if isinstance(reply, ouch50.AccountQueryResponse) and not self.is_ready:
            # The replay holds the answers to earlier clients' queries, which look like ours. Only
            # one with nothing behind it shows that we have seen every number that is in use.
            self.is_unsure = bool(self.soup.connection and self.soup.connection.has_unread)
            self.is_ready = not self.is_unsure
        order = self.blotter.apply(reply)
        for name in order_names(reply):
            is_done = order is not None and not order.open
            for letter in "OUCXM" if is_done else ANSWERED.get(reply.type, ""):
                self.unanswered.pop((letter, name), None)
        self._on_message(reply)
