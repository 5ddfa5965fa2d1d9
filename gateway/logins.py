"""Who may log in, and what each port gives them."""

from functools import partial
from hmac import compare_digest

from ..protocol import soup
from ..protocol.errors import PeerError
from .connection import LoginError, Seat
from .exchange import Exchange
from .scenario.model import Account


def authenticate(exchange: Exchange, username: str, password: str) -> Account:
    """SoupBinTCP ignores case in both."""
    account = exchange.account(username)
    if account is None:
        raise LoginError(f"there is no account {username!a}")
    if not compare_digest(password.strip().upper().encode(), account.password.upper().encode()):
        raise LoginError(f"wrong password for {account.username}")
    return account


def admit_to_orders(exchange: Exchange, protocol: str, login: soup.LoginRequest) -> Seat:
    account = authenticate(exchange, login.username, login.password)
    port = exchange.sequencer.ports[protocol, account.username]
    submit, leave = partial(exchange.submit, port), partial(exchange.leave, port)
    return Seat(account.username, exchange.session, port.channel, submit, leave)


def admit_to_feed(exchange: Exchange, login: soup.LoginRequest) -> Seat:
    account = authenticate(exchange, login.username, login.password)
    return Seat(account.username, exchange.session, exchange.sequencer.feed, take_no_messages)


def take_no_messages(messages: list[bytes]) -> None:
    raise PeerError("this is a market data port and takes no messages; orders go to an OUCH port")
