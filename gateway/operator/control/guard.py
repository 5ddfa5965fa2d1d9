"""Access control for the control port, which can halt the market: Host, Origin and token."""

import re
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from ....engine.errors import InvalidError
from ...config.tables import show
from ...control_port import check_token

BEARER = re.compile("^bearer +", re.IGNORECASE)  # RFC 9110, 11.1 and 11.4


def is_loopback(host: str) -> bool:
    """Return whether `host` is a loopback address or `localhost`."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class AccessGuard:
    """Refuses requests from other sites' web pages, and those that lack the token if one is set.

    `host` is the address that the port listens on. Beyond loopback, a token is required.
    """

    def __init__(self, host: str, token: str | None) -> None:
        self.host = host
        self.local_only = is_loopback(host)
        self.token = token
        if token is None and not self.local_only:
            raise InvalidError(
                f"the control port will not listen on {host!r} without a token: "
                "pass --token or set HALTCROSS_TOKEN"
            )
        if token is not None:
            check_token(token)

    def check(self, headers: Headers, uses_account_login: bool = False) -> None:
        """Raise `HTTPException` if a request with these headers must be refused.

        A route that `uses_account_login` needs no token. It checks a firm's own password, since the
        token would let that firm run any command.
        """
        host = headers.get("host", "")
        # A foreign name that resolves to loopback is how a web page would reach us. Beyond
        # loopback any name may be ours, and the token does this job.
        # Only HTTP/1.0 may leave out the Host, and no browser does.
        if self.local_only and "host" in headers and not is_loopback(_hostname(host)):
            raise HTTPException(403, f"Host {show(host)} is not this exchange")
        origin = headers.get("origin")
        own_origins = f"http://{host}".lower(), f"https://{host}".lower()
        if origin is not None and origin.lower() not in own_origins:
            raise HTTPException(403, f"requests from the page at {show(origin)} are refused")
        if self.token is not None and not uses_account_login:
            bearer = BEARER.sub("", headers.get("authorization", ""))
            offered = headers.get("x-haltcross-token", bearer)
            if not compare_digest(offered.encode(), self.token.encode()):
                why = "this exchange needs its token, as `Authorization: Bearer TOKEN`"
                raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})


def _hostname(host: str) -> str:
    """Return the name in a Host header without its port, or "" if it is malformed."""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
