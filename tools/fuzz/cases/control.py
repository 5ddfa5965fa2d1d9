"""Cases for the control port of an exchange of ours: every command, route and oddity of HTTP."""

import base64
import json
from collections.abc import Callable, Sequence
from random import Random
from typing import Annotated, Any, get_origin

from ....gateway.config.commands import COMMANDS
from ....gateway.config.tables import Key, choices, keys, typed
from .acts import Act, Level
from .catalogue import FuzzCase
from .ports import CONTROL

TOKEN = "fuzz-token"
LONG_BYTES = 60_000
HOST_HEADER = b"Host: 127.0.0.1\r\n"
TOKEN_HEADER = f"X-Haltcross-Token: {TOKEN}\r\n".encode()
LOGIN_HEADER = b"Authorization: Basic " + base64.b64encode(b"FUZZ:secret") + b"\r\n"
HALT = b'{"command": "halt", "symbol": "ABC"}'
START_TIMES = ("03:00:00", "09:27:00", "10:00:00", "10:00:00", "15:54:00", "16:01:00", "20:04:00")
ROUTES = (
    "/", "/indicator", "/api/status", "/api/commands", "/api/symbols/{}", "/api/indicator",
    "/api/indicator/{}", "/api/indicator/ABC?block={}", "/api/console?view=symbol&symbol={}",
    "/api/console?view=sessions&filter={}", "/api/console?view=market&search={}", "/{}",
)  # fmt: skip
# What may stand for the `{}` in a route
ODD_ROUTE_PARTS = (
    "ABC", "NEWCO", "", "%00", "%ff%fe", "%1b[2J", "..%2f..", "%ed%a0%80", "A" * 9000, "a/",
)  # fmt: skip
PRICES = ("100.00", "99.50", "0.0001", "199999.99", "100.005", "market")
# The values for a command's key, by the name of the key's type
PLAUSIBLE_VALUES: dict[str, tuple[Any, ...]] = {
    "symbol": ("ABC", "ABC", "NEWCO", "LATE"),
    "price": PRICES,
    'price or "market"': PRICES,
    "amount": ("0", "0.50", "9" * 30),
    "time": ("10:00:00", "10:05", "15:59:59.999999999", "23:59:59"),
    "seconds": (0, 1, 301, "0.000000001", 80_000),
    "number": (1, 2, 100, 999_999),
    "firm": ("FUZZ",),
}
ODD_VALUES: tuple[Any, ...] = (
    None, True, -1, 2**64, 1e308, 0.5, "", " ", "\0", "\ud800", "\x1b[2J", "\u0663", "9" * 5000, [],
    {}, [[]], "1e999999999", "x" * LONG_BYTES,
)  # fmt: skip


def http_request(
    method_and_path: str,
    body: bytes = b"",
    headers: bytes = HOST_HEADER + TOKEN_HEADER + LOGIN_HEADER,
) -> bytes:
    """Return an HTTP/1.1 request. By default it has all the credentials that any route needs."""
    if body:
        headers += b"Content-Length: %d\r\n" % len(body)
    return f"{method_and_path} HTTP/1.1\r\n".encode() + headers + b"\r\n" + body


def _post_command(body: bytes, extra_headers: bytes = b"") -> bytes:
    """Return a request that posts `body` as a command, with the token."""
    return http_request("POST /api/commands", body, HOST_HEADER + TOKEN_HEADER + extra_headers)


def _post_chunks(chunks: bytes) -> bytes:
    """Return a request that posts a command whose body is these encoded chunks."""
    return _post_command(b"", b"Transfer-Encoding: chunked\r\n") + chunks


def _get_status(extra_headers: bytes) -> bytes:
    """Return a request for the status, with no credentials."""
    return http_request("GET /api/status", headers=HOST_HEADER + extra_headers)


def _odd_host(random: Random) -> bytes:
    header = b"Host: [" + random.randbytes(9) + b"\r\n"
    return http_request("GET /api/status", headers=header)


def _odd_credentials(random: Random) -> bytes:
    header = b"Authorization: Basic \xff" + random.randbytes(9) + b"\r\n"
    return http_request("GET /api/indicator/ABC", headers=HOST_HEADER + header)


def _other_method(random: Random) -> bytes:
    return http_request(random.choice(["HEAD /", "OPTIONS *", "CONNECT a:1", "PUT /"]))


def _long_json_number(random: Random) -> bytes:
    """Return a command that holds a very long integer, fraction or exponent."""
    middle = random.choice([b"", b".", b"e"]) + b"1" * LONG_BYTES
    return _post_command(b'{"command": 1%s1}' % middle)


def _many_json_keys(random: Random) -> bytes:
    command = {"command": "halt"} | dict.fromkeys(map(str, range(5000)), 0)
    return _post_command(json.dumps(command).encode())


def _other_encoding(random: Random) -> bytes:
    return _post_command(HALT.decode().encode(random.choice(["utf-16", "utf-32"])))


UPGRADE = b"Connection: Upgrade\r\nUpgrade: "
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000040000000000")
# Requests that are odd or broken as HTTP or as JSON, by name. Case numbers depend on their order.
ODD_REQUESTS: dict[str, Callable[[Random], bytes]] = {
    "an offer of HTTP/2": lambda _: _get_status(UPGRADE + b"h2c\r\nHTTP2-Settings: A\r\n"),
    "HTTP/2": lambda random: HTTP2_PREFACE + random.randbytes(40),
    "a WebSocket": lambda _: _get_status(UPGRADE + b"websocket\r\nSec-WebSocket-Key: \xff\r\n"),
    "TLS": lambda random: b"\x16\x03\x01\x02\x00\x01" + random.randbytes(200),
    "no token": lambda _: http_request("POST /api/commands", HALT, HOST_HEADER),
    "no host": lambda _: http_request("GET /api/status", headers=TOKEN_HEADER),
    "odd hosts": _odd_host,
    "odd credentials": _odd_credentials,
    "a foreign origin": lambda _: _post_command(HALT, b"Origin: http://\xff\r\n"),
    "a long header": lambda _: _get_status(b"X: " + b"x" * LONG_BYTES + b"\r\n"),
    "many headers": lambda _: _get_status(b"X: y\r\n" * (LONG_BYTES // 6)),
    "many requests": lambda _: http_request("GET /nothing", headers=HOST_HEADER) * 1000,
    "other methods": _other_method,
    "HTTP/1.0": lambda _: b"GET /api/status HTTP/1.0\r\n" + HOST_HEADER + b"\r\n",
    "an absolute target": lambda _: http_request("GET http://127.0.0.1/api/status"),
    "100-continue": lambda _: _post_command(HALT, b"Expect: 100-continue\r\n"),
    "two lengths": lambda _: _post_command(HALT, b"Content-Length: 3\r\n"),
    "a vast length": lambda _: _post_command(b"", b"Content-Length: " + b"9" * 5000 + b"\r\n"),
    "a body cut short": lambda _: _post_command(HALT)[:-5],
    "a body on a GET": lambda _: http_request("GET /api/status", b"x" * LONG_BYTES),
    "tiny chunks": lambda _: _post_chunks(b"1\r\n \r\n" * (LONG_BYTES // 6) + b"0\r\n\r\n"),
    "a bad chunk": lambda random: _post_chunks(random.randbytes(20) + b"\r\n"),
    "deep JSON": lambda random: _post_command(random.choice([b"[", b'{"":']) * (LONG_BYTES // 4)),
    "a long number": _long_json_number,
    "many keys": _many_json_keys,
    "a key twice": lambda _: _post_command(HALT[:-1] + b', "symbol": "QUIET"}'),
    "other encodings": _other_encoding,
}
REQUEST_KINDS = [*COMMANDS, *ROUTES, *ODD_REQUESTS]


def control_case(seed: int, number: int, index: int, levels: tuple[Level, ...]) -> FuzzCase:
    """Build the case for the kind of request at `index`. The kinds start over after the last.

    Up to five plausible commands come first, to put the market into some state. Any of those that
    happens to be of the tested kind may be odd or damaged too.
    """
    random = Random(f"{seed} {number}")
    start = {"command": "start", "at": random.choice(START_TIMES), "token": random.random() < 0.5}
    acts = [Act(CONTROL, "command", json.dumps(start).encode())]
    tested_kind = REQUEST_KINDS[index % len(REQUEST_KINDS)]
    if tested_kind in ODD_REQUESTS and "framing" not in levels:
        tested_kind = random.choice(ROUTES)
    # Each kind is sent undamaged once before any is damaged.
    may_be_damaged = "framing" in levels and index >= len(REQUEST_KINDS)

    setup_commands = random.choices(list(COMMANDS), k=random.randrange(6))
    for kind in [*setup_commands, tested_kind]:
        is_tested = kind == tested_kind
        data, level = _request(kind, random, may_be_odd=is_tested and "content" in levels)
        if is_tested and may_be_damaged and random.random() < 0.2:
            data = _damage_one_byte(data, random)
            level = "framing"
        acts.append(Act(CONTROL, "raw", data, level, kind))
    return FuzzCase(number, CONTROL, acts)


def _request(kind: str, random: Random, may_be_odd: bool) -> tuple[bytes, Level]:
    """Return a request of one of `REQUEST_KINDS`, and how wrong it may be.

    The control port must answer a "legal" request, but may hang up on any other. With `may_be_odd`
    the level is "content", even if chance leaves the request well formed.
    """
    if kind in ODD_REQUESTS:
        return ODD_REQUESTS[kind](random), "framing"
    level: Level = "content" if may_be_odd else "legal"
    if kind in ROUTES:
        part = random.choice(ODD_ROUTE_PARTS) if may_be_odd else "ABC"
        return http_request("GET " + kind.format(part)), level
    return _command_request(kind, random, may_be_odd), level


def _command_request(command: str, random: Random, may_be_odd: bool) -> bytes:
    """Return a post of the command. If `may_be_odd`, half the time one key has an odd value."""
    arguments = {}
    for key in keys(COMMANDS[command]).values():
        if key.required or random.random() < 0.4:
            arguments[key.name] = random.choice(_plausible_values(key))
    if may_be_odd and random.random() < 0.5:
        odd_value = random.choice(ODD_VALUES)
        unknown_key = str(random.choice(ODD_VALUES))
        arguments[random.choice([*arguments, "command", unknown_key])] = odd_value
    return _post_command(json.dumps({"command": command} | arguments).encode())


def _plausible_values(key: Key) -> Sequence[Any]:
    """Return values to try for a command's key. A type that has none listed gets its own name."""
    if get_origin(key.hint) is Annotated:
        type_name = typed(key.hint).name
        return PLAUSIBLE_VALUES.get(type_name, [type_name])
    if key.hint is str:
        return ["FUZZ"]
    return [choice or '""' for choice in choices(key.hint)]


def _damage_one_byte(data: bytes, random: Random) -> bytes:
    """Drop or replace one of the first 200 bytes, which hold the request line and the headers."""
    index = random.randrange(min(len(data), 200))
    replacement = random.choice([b"", b"\0", b"\xff", b"\n", b" "])
    return data[:index] + replacement + data[index + 1 :]
