"""A blocking client of the control API."""

import json
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, InvalidURL
from typing import Any

from ...engine.errors import CommandError, InvalidError, NotFoundError, RefusedError
from ...gateway.control_port import check_token

CONNECT_SECONDS = 5
REPLY_SECONDS = 600  # A long `advance` over many symbols takes a while.
ERROR_BY_STATUS = {404: NotFoundError, 409: RefusedError}


class NoExchangeError(CommandError):
    """No exchange answered at the address."""


class ControlClient:
    """Sends requests to an exchange's control port, each on a new connection."""

    def __init__(self, address: str, token: str | None = None) -> None:
        self.address = address.removeprefix("http://").rstrip("/")
        if self.address.isdigit():  # The resolver would take a port for a host's number.
            self.address = f"127.0.0.1:{self.address}"
        self._headers = {"Content-Type": "application/json"}
        if token:
            check_token(token)
            self._headers["Authorization"] = f"Bearer {token}"

    def send(self, command: Mapping[str, Any]) -> dict[str, Any]:
        """Run a command such as `{"command": "halt", "symbol": "ABC"}`, and return its reply."""
        return self._request("POST", "/api/commands", json.dumps(command, default=str))

    def get(self, path: str = "/api/status") -> dict[str, Any]:
        """Return the JSON that a `GET` route gives."""
        return self._request("GET", path, body=None)

    def _request(self, method: str, path: str, body: str | None) -> dict[str, Any]:
        """Make one request, and return its JSON reply. Raise `CommandError` for any failure."""
        try:
            connection = HTTPConnection(self.address, timeout=CONNECT_SECONDS)
        except InvalidURL:
            raise InvalidError(f"{self.address!r} is not an address like 127.0.0.1:15080") from None
        try:
            connection.request(method, path, body, self._headers)
            connection.sock.settimeout(REPLY_SECONDS)
            response = connection.getresponse()
            reply: dict[str, Any] = json.loads(response.read())
            if response.status != 200:
                raise ERROR_BY_STATUS.get(response.status, InvalidError)(reply["error"])
        except CommandError:
            raise
        except (OSError, HTTPException, ValueError, LookupError, TypeError) as error:
            cause = getattr(error, "strerror", None) or "it did not answer as a control port does"
            raise NoExchangeError(
                f"no exchange at {self.address}: {cause}. Is `haltcross serve` running?"
            ) from None
        finally:
            connection.close()
        return reply
