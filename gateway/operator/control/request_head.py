"""Checks the line and headers of an HTTP request, and finds its host, path and query."""

import re
from typing import NamedTuple

import h11

HEAD_BYTES_MAX = 1 << 14
TARGET_TOO_LONG = f"a request's target is at most {HEAD_BYTES_MAX:,} bytes"
HEADERS_TOO_LONG = f"a request's headers are at most {HEAD_BYTES_MAX:,} bytes"

# A name or an address, and perhaps a port (RFC 3986, 3.2). A user name is not allowed.
HOST = re.compile(rb"(\[[\w.:%~-]+\]|[\w.~%!$&'()*+,;=-]*)(:\d*)?")
ABSOLUTE_TARGET = re.compile(rb"(?P<scheme>[A-Za-z][A-Za-z\d+.-]*)://(?P<host>[^/?]*)(?P<rest>.*)")


class HeadError(Exception):
    """A fault in a request's line or headers, for which it is refused before any route sees it."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class RequestHead(NamedTuple):
    """The parts of a request's line and headers that the routes need."""

    path: bytes
    query: bytes
    headers: list[tuple[bytes, bytes]]  # `host` is the one that the request is meant for.


def read_head(request: h11.Request) -> RequestHead:
    """Return what the routes need of a request, or raise `HeadError`."""
    target = request.target
    headers = list(request.headers)
    if len(target) > HEAD_BYTES_MAX:
        raise HeadError(414, TARGET_TOO_LONG)
    if sum(len(name) + len(value) for name, value in headers) + len(target) > HEAD_BYTES_MAX:
        raise HeadError(431, HEADERS_TOO_LONG)
    if not request.http_version.startswith(b"1."):  # RFC 9110, 2.5: a later 1.x is read as 1.1.
        raise HeadError(505, "the control port speaks HTTP/1.1")
    if not all(HOST.fullmatch(value) for name, value in headers if name == b"host"):
        raise HeadError(400, "the request's Host is not a host and port")
    if absolute := ABSOLUTE_TARGET.fullmatch(target):
        host = absolute["host"]
        if absolute["scheme"].lower() != b"http":
            raise HeadError(421, "the control port serves only http:// addresses")
        if not HOST.fullmatch(host) or not host.partition(b":")[0]:
            raise HeadError(400, "the request's target does not name a host and port")
        # RFC 9112, 3.2.2: the target's host replaces the header, so the guard judges that one.
        other_headers = [(name, value) for name, value in headers if name != b"host"]
        headers = [(b"host", host), *other_headers]
        target = absolute["rest"]
    path, _, query = target.partition(b"?")
    return RequestHead(path or b"/", query, headers)


def has_ambiguous_length(request: h11.Request) -> bool:
    """Return whether a proxy could disagree on where the body ends. See RFC 9112, 6.1."""
    names = {name for name, _ in request.headers}
    if b"transfer-encoding" not in names:
        return False
    return b"content-length" in names or request.http_version == b"1.0"
