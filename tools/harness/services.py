"""The services that a client can use, as the protocol descriptions list them.

A service is a primary port together with its backup, and has the primary's name.
"""

from ...protocol.errors import UnknownProtocolError
from ...protocol.protocols import Role, port_named, ports

ORDER_SERVICES = tuple(port.name for port in ports(role=Role.ORDER_ENTRY, backups=False))
ITCH = "itch"
MOLD = "mold"
GLIMPSE = "glimpse"

# For each transport of the feed: the services that a client logs in to, in order, and the one that
# then carries the live messages
_FEED_LOGINS = {ITCH: (ITCH,), MOLD: (), GLIMPSE: (GLIMPSE, ITCH)}
_LIVE_SERVICES = {ITCH: ITCH, MOLD: MOLD, GLIMPSE: ITCH}


def is_order_service(name: str) -> bool:
    """Return whether a port or service takes orders. An unknown name raises."""
    return port_named(name).protocol.is_order_entry


def feed_logins(feed: str) -> tuple[str, ...]:
    """Return the services that a client logs in to, in order, to follow `feed`."""
    _require_feed(feed)
    return _FEED_LOGINS[feed]


def live_feed_service(feed: str) -> str:
    """Return the service that carries new messages to a client of `feed`, after any snapshot."""
    _require_feed(feed)
    return _LIVE_SERVICES[feed]


def _require_feed(name: str) -> None:
    if name not in _LIVE_SERVICES:
        raise UnknownProtocolError("feed", name, _LIVE_SERVICES)
