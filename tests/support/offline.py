"""The whole exchange without sockets: OUCH bytes and commands in, OUCH and ITCH bytes out."""

from decimal import Decimal

from haltcross.engine.times import SECOND, parse_time
from haltcross.gateway.captures.playback import playback_of
from haltcross.gateway.config.commands import read_command
from haltcross.gateway.scenario_loader import read_scenario
from haltcross.gateway.sequencing.sequencer import Sequencer
from haltcross.protocol import itch, ouch50


def px(text):
    """Return a price in $0.0001, given as dollars in text or as "market"."""
    return ouch50.MARKET_PRICE if text == "market" else int(Decimal(text) * 10_000)


def ns(text):
    """Return a time of day in nanoseconds, given as text."""
    hours, minutes, seconds = text.split(":")
    return int(((int(hours) * 60 + int(minutes)) * 60 + Decimal(seconds)) * 10**9)


class StreamReader:
    """Reads one of the exchange's streams, and remembers how far it has read."""

    def __init__(self, stream, decode):
        self.stream = stream
        self._decode = decode
        self._next = 1

    def new(self, types=None, *, without=""):
        """Return the messages since the last call, decoded, and narrowed by type if asked."""
        messages = [self._decode(data) for data in self.stream.messages(self._next)]
        self._next = self.stream.last + 1
        if types:
            messages = [message for message in messages if message.type in types]
        return [message for message in messages if message.type not in without]

    def raw(self):
        """Return every message of the day, as bytes."""
        return list(self.stream.messages())


class Trader(StreamReader):
    """An account on the OUCH 5.0 port."""

    def __init__(self, sequencer, username):
        self._sequencer = sequencer
        self.port = sequencer.ports["ouch50", username]
        super().__init__(self.port.stream, ouch50.decode_outbound)
        self.last_number = 0

    def send(self, *messages):
        raw = [m if isinstance(m, bytes) else ouch50.encode(m) for m in messages]
        self._sequencer.submit(self.port, raw)

    def next_number(self):
        self.last_number += 1
        return self.last_number

    def enter(self, side, shares, price, symbol="ABC", **fields):
        """Enter an order, and return its UserRefNum."""
        number = self.next_number()
        self.send(ouch50.EnterOrder(number, side, shares, symbol, px(price), **fields))
        return number

    def buy(self, shares, price, symbol="ABC", **fields):
        return self.enter("B", shares, price, symbol, **fields)

    def sell(self, shares, price, symbol="ABC", **fields):
        return self.enter("S", shares, price, symbol, **fields)

    def replace(self, old, shares, price, **fields):
        number = self.next_number()
        self.send(ouch50.ReplaceOrder(old, number, shares, px(price), **fields))
        return number

    def cancel(self, number, shares=0):
        self.send(ouch50.CancelOrder(number, shares))


class OfflineExchange:
    """An exchange with no sockets. Keywords are scenario keys. The day's start is already read."""

    def __init__(self, scenario=None, **keys):
        table = {"symbols": [{"symbol": "ABC", "previous_close": "100.00"}], **keys}
        self.scenario = scenario or read_scenario(table)
        self.sequencer = Sequencer(self.scenario, playback=playback_of(self.scenario))
        self.sequencer.advance(self.scenario.start)
        self.market = self.sequencer.market
        self.feed = StreamReader(self.sequencer.feed, itch.decode)
        self.traders = [Trader(self.sequencer, a.username) for a in self.scenario.accounts]
        self.alice, self.bob = self.traders[0], self.traders[-1]
        self.skip()

    def skip(self):
        """Mark everything so far as read."""
        for reader in (self.feed, *self.traders):
            reader.new()

    def run(self, command, symbol=None, **arguments):
        table = {"command": command, **arguments}
        if symbol:
            table["symbol"] = symbol
        return self.sequencer.run(read_command(table))

    def advance(self, to=None, *, by=None):
        self.sequencer.advance(parse_time(to) if to else self.market.now + int(by * SECOND))
