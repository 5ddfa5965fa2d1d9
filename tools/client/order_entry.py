"""The client's order port: it sends requests so that none is lost and none is doubled."""

from collections.abc import Callable, Sequence

from ...gateway.endpoints import Login
from ...gateway.network.sockets import Address
from ...protocol import ouch50
from ...protocol.errors import UsageError
from ...protocol.message import Message
from ...protocol.ouch import order_names
from ...protocol.protocols import OrderEntryDescription
from .blotter import Blotter, Order
from .requests import REQUESTS_BY_PROTOCOL, Ouch50Requests, Terms
from .resuming import ResumingSession
from .wire_price import WirePrice

# For each type of reply, the types of request that it answers. The requests are Enter (O),
# Replace (U), Mass Cancel (C), Cancel (X) and Modify (M).
ALL_REQUEST_TYPES = "OUCXM"
REQUEST_TYPES_ANSWERED_BY = {
    "A": "O",  # Accepted
    "U": "UXM",  # Replaced
    "J": "OUC",  # Rejected
    "X": "C",  # Mass Cancel Response
    "P": "X",  # Cancel Pending
    "I": "X",  # Cancel Reject
    "C": "X",  # Canceled
    "M": "M",  # Modified
}


class OrderEntry:
    """Sends one account's requests, and sends each again after a login until it is answered."""

    def __init__(
        self,
        protocol: OrderEntryDescription,
        addresses: Sequence[Address],
        login: Login,
        on_message: Callable[[Message], None],
    ) -> None:
        self.protocol = protocol
        self.requests = REQUESTS_BY_PROTOCOL[protocol.name]()
        self.soup = ResumingSession(addresses, login, self._receive, self._handle_login)
        self.blotter = Blotter()
        self.is_ready = False  # True once logged in and sure which identifiers are unused
        self.must_ask_again = False  # An Account Query was answered, but perhaps an earlier one.
        self.unanswered: dict[tuple[str, str], bytes] = {}  # By request type and name, as sent
        self.on_login: Callable[[], None] = lambda: None
        self._on_message = on_message

    def enter(self, terms: Terms) -> Order:
        """Send an Enter Order, and return the order that it starts."""
        order = Order(terms, self._new_name(), WirePrice(terms.price))
        self._send(self.requests.enter(order.name, terms))
        self.blotter.add(order.name, order)
        return order

    def replace(self, order: Order, shares: int, price: int) -> None:
        """Send a Replace Order that keeps the order's other terms. `price` is in $0.0001."""
        terms = order.terms._replace(shares=shares, price=price)
        self._send(self.requests.replace(order.name, self._new_name(), terms))

    def cancel(self, order: Order, shares: int = 0) -> None:
        """Send a Cancel Order that leaves `shares` in all."""
        self._send(self.requests.cancel(order.name, shares))

    def modify(self, order: Order, side: str, shares: int) -> None:
        """Send a Modify Order."""
        self._send(self.requests.modify(order.name, side, shares))

    def mass_cancel(self, symbol: str) -> None:
        """Send a Mass Cancel for the account's orders in one symbol."""
        if not isinstance(self.requests, Ouch50Requests):
            raise UsageError(f"{self.protocol.title} has no Mass Cancel")
        self._send(ouch50.MassCancel(int(self._new_name()), "", symbol))

    def _new_name(self) -> str:
        """Return an unused UserRefNum or token."""
        if not self.is_ready:
            raise UsageError("order entry has not logged in yet")
        return self.requests.new_name()

    def _send(self, request: Message) -> None:
        """Send a request, and keep its bytes until it is answered."""
        data = self.protocol.encode(request)
        self.unanswered[request.type, order_names(request)[0]] = data
        self.soup.send(data)

    def _handle_login(self, is_new_session: bool) -> None:
        """Start afresh in a new session, or send again what an old one has not answered.

        On OUCH 5.0, also ask for the next unused UserRefNum if that is not yet known.
        """
        if is_new_session:
            self.blotter = Blotter()
            self.unanswered = {}
            self.is_ready = not self.requests.NEEDS_ACCOUNT_QUERY
            self.must_ask_again = False
        self.resend()
        if not self.is_ready:  # An earlier run may have used some numbers today.
            self.ask_for_next_number()
        self.on_login()

    def ask_for_next_number(self) -> None:
        """Send an Account Query, whose response gives the next unused UserRefNum."""
        self.soup.send(self.protocol.encode(ouch50.AccountQuery()))

    def resend(self) -> None:
        """Send the unanswered requests again, unchanged, so that the exchange drops duplicates."""
        for data in self.unanswered.values():
            self.soup.send(data)

    def _receive(self, data: bytes) -> None:
        self.apply(self.protocol.decode(data, inbound=False))

    def apply(self, reply: Message) -> None:
        """Apply one reply: update the blotter, and forget the requests that it answers.

        A reply also shows which UserRefNums are used, and the response to our Account Query makes
        the client ready.
        """
        self.requests.last_number = max(self.requests.last_number, _number_in_use(reply))
        if isinstance(reply, ouch50.AccountQueryResponse) and not self.is_ready:
            # The replay holds the answers to earlier clients' queries, which look like ours. Only
            # one with nothing behind it shows that we have seen every number that is in use.
            connection = self.soup.connection
            self.must_ask_again = connection is not None and connection.has_unread
            self.is_ready = not self.must_ask_again
        order = self.blotter.apply(reply)
        if order is not None and not order.open:  # No more replies will come about this order.
            answered_types = ALL_REQUEST_TYPES
        else:
            answered_types = REQUEST_TYPES_ANSWERED_BY.get(reply.type, "")
        for name in order_names(reply):
            for request_type in answered_types:
                self.unanswered.pop((request_type, name), None)
        self._on_message(reply)


def _number_in_use(reply: Message) -> int:
    """Return the highest UserRefNum that a reply shows to be used, or 0 if it has none."""
    if isinstance(reply, ouch50.AccountQueryResponse):
        return reply.next_user_ref_num - 1
    return getattr(reply, "user_ref_num", 0)
