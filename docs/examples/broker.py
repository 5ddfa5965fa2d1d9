"""A small OUCH 5.0 client, which stands in for yours. Prices are integers in $0.0001."""

import struct
import threading
from collections import Counter
from dataclasses import dataclass, field

from soup import Session

MIDPOINT_PEG = b"\2\6M"  # An option: its length, the tag of PriceType, and the value
# For each type of reply, the types of request that it answers
ANSWERS = {"A": "O", "U": "UXM", "J": "OUC", "X": "C", "P": "X", "I": "X", "C": "X", "M": "M"}


@dataclass
class Order:
    """An order, as the exchange's replies describe it."""

    number: int  # Its UserRefNum, which a replace changes
    side: bytes
    symbol: str
    price: int
    terms: bytes = b""  # The time in force and the display, which a replace must repeat
    options: bytes = b""
    open: int = 0
    fills: list[tuple[int, int, int]] = field(default_factory=list)  # Match, shares and price


class Broker:
    """Sends orders on one session, and follows them and the positions from the replies."""

    def __init__(self, addresses: list[tuple[str, int]], account: dict[str, str]) -> None:
        self.orders: dict[int, Order] = {}  # Under every number that each has had
        self.positions: Counter[str] = Counter()
        self.unanswered: dict[tuple[str, int], bytes] = {}
        self.last_number = 0
        self.is_ready = False
        self.session = Session(addresses, account, self.logged_in, self.receive)
        threading.Thread(target=self.session.run, daemon=True).start()

    def enter(self, order: Order, shares: int, cross: bytes) -> None:
        order.number = self.new_number()
        self.orders[order.number] = order
        symbol = order.symbol.encode().ljust(8)
        head = struct.pack(">IcI8sQ", order.number, order.side, shares, symbol, order.price)
        self.request("O", order.number, head + order.terms + b"AN" + cross + tail(order))

    def replace(self, order: Order, shares: int, price: int) -> None:
        number = self.new_number()
        head = struct.pack(">IIIQ", order.number, number, shares, price)
        self.request("U", number, head + order.terms + b"N" + tail(order))

    def cancel(self, order: Order, shares: int) -> None:
        self.request("X", order.number, struct.pack(">II", order.number, shares))

    def modify(self, order: Order, side: bytes, shares: int) -> None:
        self.request("M", order.number, struct.pack(">IcI", order.number, side, shares))

    def mass_cancel(self, symbol: str) -> None:
        number = self.new_number()
        name = symbol.encode().ljust(8)
        self.request("C", number, struct.pack(">I4s8sH", number, b"    ", name, 0))

    def new_number(self) -> int:
        self.last_number += 1
        return self.last_number

    def request(self, kind: str, number: int, body: bytes) -> None:
        """Send a request, and keep it to send again until it is answered."""
        self.unanswered[kind, number] = packet = b"U" + kind.encode() + body
        self.session.send(packet)

    def logged_in(self, is_new_session: bool) -> None:
        """Start afresh in a new session, or send again what an old one has not answered."""
        if is_new_session:
            self.orders = {}
            self.positions = Counter()
            self.unanswered = {}
            self.is_ready = False
        for packet in self.unanswered.values():  # The exchange drops any that it already has.
            self.session.send(packet)
        if not self.is_ready:  # An earlier run may have used some numbers today.
            self.session.send(b"UQ")

    def receive(self, message: bytes) -> None:
        """Apply one OUCH message, and forget the requests that it answers."""
        kind = chr(message[0])
        body = message[13:]
        if kind not in "AUCDEBJPITMXQ":
            return
        number = int.from_bytes(message[9:13])
        if kind == "Q":  # Account Query Response, with the next free number
            self.last_number = max(self.last_number, number - 1)
            self.is_ready = True
            return
        if kind == "A" and number not in self.orders:  # An order of an earlier run
            self.orders[number] = Order(number, body[:1], body[5:13].decode().strip(), 0)
        numbers = [number]
        order = self.orders.get(number)
        if order and kind == "U":  # Replaced, which has the new number after the old one
            order.number = int.from_bytes(body[:4])
            body = body[4:]
            self.orders[order.number] = order
            numbers.append(order.number)
        if order:
            self.apply(order, kind, body)
        is_done = order and not order.open  # Then every request about it counts as answered.
        answered_kinds = "OUCXM" if is_done else ANSWERS.get(kind, "")
        for request_kind in answered_kinds:
            for number in numbers:
                self.unanswered.pop((request_kind, number), None)

    def apply(self, order: Order, kind: str, body: bytes) -> None:
        """Update an order from a reply. `body` is what follows the UserRefNum."""
        sign = 1 if order.side == b"B" else -1
        if kind in "AU":  # Accepted or Replaced
            shares, order.price, state = struct.unpack_from(">xI8xQ13xc", body)
            order.open = 0 if state == b"D" else shares
        elif kind == "E":  # Executed
            shares, price, match = struct.unpack_from(">IQxQ", body)
            order.open -= shares
            order.fills.append((match, shares, price))
            self.positions[order.symbol] += sign * shares
        elif kind == "B":  # Broken Trade
            broken_match = int.from_bytes(body[:8])
            for match, shares, price in list(order.fills):
                if match == broken_match:
                    order.fills.remove((match, shares, price))
                    self.positions[order.symbol] -= sign * shares
        elif kind in "CD":  # Canceled or AIQ Canceled
            order.open -= int.from_bytes(body[:4])
        elif kind == "M":  # Modified
            order.side, order.open = struct.unpack_from(">cI", body)
        elif kind == "T":  # Priority Update
            order.price = int.from_bytes(body[:8])


def tail(order: Order) -> bytes:
    """Return the end of an Enter or a Replace: a blank ClOrdID, and the appendage."""
    return b" " * 14 + len(order.options).to_bytes(2) + order.options
