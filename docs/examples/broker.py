"""A small OUCH 5.0 client, which stands in for yours. Prices are integers in $0.0001."""

import struct
import threading
from collections import Counter
from dataclasses import dataclass, field

from soup import Session

MIDPOINT_PEG = b"\2\6M"  # An option: its length, the tag of PriceType, and the value
ANSWERS = {"A": "O", "U": "UXM", "J": "OUC", "X": "C", "P": "X", "I": "X", "C": "X", "M": "M"}


@dataclass
class Order:
    number: int  # Its UserRefNum, which a replace changes
    side: bytes
    symbol: str
    price: int
    terms: bytes = b""  # The time in force and the display, which a replace must repeat
    options: bytes = b""
    open: int = 0
    fills: list[tuple[int, int, int]] = field(default_factory=list)  # Match, shares and price


class Broker:
    def __init__(self, addresses: list[tuple[str, int]], account: dict[str, str]) -> None:
        self.orders: dict[int, Order] = {}  # Under every number that each has had
        self.positions: Counter[str] = Counter()
        self.unanswered: dict[tuple[str, int], bytes] = {}
        self.last_number, self.is_ready = 0, False
        self.session = Session(addresses, account, self.logged_in, self.receive)
        threading.Thread(target=self.session.run, daemon=True).start()

    def enter(self, order: Order, shares: int, cross: bytes) -> None:
        order.number = self.new_number()
        self.orders[order.number] = order
        symbol = order.symbol.encode().ljust(8)
        head = struct.pack(">IcI8sQ", order.number, order.side, shares, symbol, order.price)
        self.request("O", order.number, head + order.terms + b"AN" + cross + tail(order))

    def replace(self, order: Order, shares: int, price: int) -> None:
        head = struct.pack(">IIIQ", order.number, number := self.new_number(), shares, price)
        self.request("U", number, head + order.terms + b"N" + tail(order))

    def cancel(self, order: Order, shares: int) -> None:
        self.request("X", order.number, struct.pack(">II", order.number, shares))

    def modify(self, order: Order, side: bytes, shares: int) -> None:
        self.request("M", order.number, struct.pack(">IcI", order.number, side, shares))

    def mass_cancel(self, symbol: str) -> None:
        number, name = self.new_number(), symbol.encode().ljust(8)
        self.request("C", number, struct.pack(">I4s8sH", number, b"    ", name, 0))

    def new_number(self) -> int:
        self.last_number += 1
        return self.last_number

    def request(self, kind: str, number: int, body: bytes) -> None:
        self.unanswered[kind, number] = packet = b"U" + kind.encode() + body
        self.session.send(packet)

    def logged_in(self, is_new_session: bool) -> None:
        if is_new_session:
            self.orders, self.positions, self.unanswered = {}, Counter(), {}
            self.is_ready = False
        for packet in self.unanswered.values():  # The exchange drops any that it has had.
            self.session.send(packet)
        if not self.is_ready:  # An earlier run may have used some numbers today.
            self.session.send(b"UQ")

    def receive(self, message: bytes) -> None:
        kind, body = chr(message[0]), message[13:]
        if kind not in "AUCDEBJPITMXQ":
            return
        number = int.from_bytes(message[9:13])
        if kind == "Q":
            self.last_number, self.is_ready = max(self.last_number, number - 1), True
            return
        if kind == "A" and number not in self.orders:  # An order of an earlier run
            self.orders[number] = Order(number, body[:1], body[5:13].decode().strip(), 0)
        numbers, order = [number], self.orders.get(number)
        if order and kind == "U":
            order.number, body = int.from_bytes(body[:4]), body[4:]
            self.orders[order.number] = order
            numbers.append(order.number)
        if order:
            self.apply(order, kind, body)
        for answered in "OUCXM" if order and not order.open else ANSWERS.get(kind, ""):
            for each in numbers:
                self.unanswered.pop((answered, each), None)

    def apply(self, order: Order, kind: str, body: bytes) -> None:
        """`body` is what follows the UserRefNum."""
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
            for fill in [each for each in order.fills if each[0] == int.from_bytes(body[:8])]:
                order.fills.remove(fill)
                self.positions[order.symbol] -= sign * fill[1]
        elif kind in "CD":  # Canceled or AIQ Canceled
            order.open -= int.from_bytes(body[:4])
        elif kind == "M":  # Modified
            order.side, order.open = struct.unpack_from(">cI", body)
        elif kind == "T":  # Priority Update
            order.price = int.from_bytes(body[:8])


def tail(order: Order) -> bytes:
    """A blank ClOrdID, and the appendage."""
    return b" " * 14 + len(order.options).to_bytes(2) + order.options
