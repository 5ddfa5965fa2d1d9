"""Cases for the control port of an exchange of ours: every command, route and trick of HTTP."""

import base64
import json
from collections.abc import Callable
from random import Random
from typing import Any

from ....gateway.config.commands import COMMANDS
from ....gateway.config.tables import Key, accepted_values, keys
from .acts import CONTROL, Act, Level
from .catalogue import FuzzCase

TOKEN = "fuzz-token"
LONG = 60_000
HOST = b"Host: 127.0.0.1\r\n"
BEARER = f"X-Haltcross-Token: {TOKEN}\r\n".encode()
BASIC = b"Authorization: Basic " + base64.b64encode(b"FUZZ:secret") + b"\r\n"
HALT = b'{"command": "halt", "symbol": "ABC"}'
STARTS = ("03:00:00", "09:27:00", "10:00:00", "10:00:00", "15:54:00", "16:01:00", "20:04:00")
ROUTES = (
    "/", "/indicator", "/api/status", "/api/commands", "/api/symbols/{}", "/api/indicator",
    "/api/indicator/{}", "/api/indicator/ABC?block={}", "/api/console?view=symbol&symbol={}",
    "/api/console?view=sessions&filter={}", "/api/console?view=market&search={}", "/{}",
)  # fmt: skip
ODD_WORDS = (
    "ABC",
    "NEWCO",
    "",
    "%00",
    "%ff%fe",
    "%1b[2J",
    "..%2f..",
    "%ed%a0%80",
    "A" * 9000,
    "a/",
)
PLAUSIBLE: dict[str, tuple[Any, ...]] = {
    "symbol": ("ABC", "ABC", "NEWCO", "LATE"),
    "price": ("100.00", "99.50", "0.0001", "199999.99", "100.005", "market"),
    "amount": ("0", "0.50", "9" * 30),
    "time": ("10:00:00", "10:05", "15:59:59.999999999", "23:59:59"),
    "seconds": (0, 1, 301, "0.000000001", 80_000),
    "number": (1, 2, 100, 999_999),
    "firm": ("FUZZ",),
}
ODD: tuple[Any, ...] = (
    None, True, -1, 2**64, 1e308, 0.5, "", " ", "\0", "\ud800", "\x1b[2J", "\u0663", "9" * 5000, [],
    {}, [[]], "1e999999999", "x" * LONG,
)  # fmt: skip


def request(line: str, body: bytes = b"", headers: bytes = HOST + BEARER + BASIC) -> bytes:
    length = b"Content-Length: %d\r\n" % len(body) if body else b""
    return f"{line} HTTP/1.1\r\n".encode() + headers + length + b"\r\n" + body


def _post(body: bytes, headers: bytes = HOST + BEARER) -> bytes:
    return request("POST /api/commands", body, headers)


def _get(headers: bytes) -> bytes:
    return request("GET /api/status", b"", headers)


def _chunked(chunks: bytes) -> bytes:
    return _post(b"", HOST + BEARER + b"Transfer-Encoding: chunked\r\n") + chunks


UPGRADE = b"Connection: Upgrade\r\nUpgrade: "
HTTP2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000040000000000")
TRICKS: dict[str, Callable[[Random], bytes]] = {
    "an offer of HTTP/2": lambda _: _get(HOST + UPGRADE + b"h2c\r\nHTTP2-Settings: A\r\n"),
    "HTTP/2": lambda chance: HTTP2 + chance.randbytes(40),
    "a WebSocket": lambda _: _get(HOST + UPGRADE + b"websocket\r\nSec-WebSocket-Key: \xff\r\n"),
    "TLS": lambda chance: b"\x16\x03\x01\x02\x00\x01" + chance.randbytes(200),
    "no token": lambda _: _post(HALT, HOST),
    "no host": lambda _: _get(BEARER),
    "odd hosts": lambda chance: _get(b"Host: [" + chance.randbytes(9) + b"\r\n"),
    "odd credentials": lambda chance: request(
        "GET /api/indicator/ABC",
        b"",
        HOST + b"Authorization: Basic \xff" + chance.randbytes(9) + b"\r\n",
    ),
    "a foreign origin": lambda _: _post(HALT, HOST + BEARER + b"Origin: http://\xff\r\n"),
    "a long header": lambda _: _get(HOST + b"X: " + b"x" * LONG + b"\r\n"),
    "many headers": lambda _: _get(HOST + b"X: y\r\n" * (LONG // 6)),
    "many requests": lambda _: request("GET /nothing", b"", HOST) * 1000,
    "other methods": lambda chance: request(
        chance.choice(["HEAD /", "OPTIONS *", "CONNECT a:1", "PUT /"])
    ),
    "HTTP/1.0": lambda _: b"GET /api/status HTTP/1.0\r\n" + HOST + b"\r\n",
    "an absolute target": lambda _: request("GET http://127.0.0.1/api/status"),
    "100-continue": lambda _: _post(HALT, HOST + BEARER + b"Expect: 100-continue\r\n"),
    "two lengths": lambda _: _post(HALT, HOST + BEARER + b"Content-Length: 3\r\n"),
    "a vast length": lambda _: _post(
        b"", HOST + BEARER + b"Content-Length: " + b"9" * 5000 + b"\r\n"
    ),
    "a body cut short": lambda _: _post(HALT)[:-5],
    "a body on a GET": lambda _: request("GET /api/status", b"x" * LONG),
    "tiny chunks": lambda _: _chunked(b"1\r\n \r\n" * (LONG // 6) + b"0\r\n\r\n"),
    "a bad chunk": lambda chance: _chunked(chance.randbytes(20) + b"\r\n"),
    "deep JSON": lambda chance: _post(chance.choice([b"[", b'{"":']) * (LONG // 4)),
    "a long number": lambda chance: _post(
        b'{"command": 1%s1}' % (chance.choice([b"", b".", b"e"]) + b"1" * LONG)
    ),
    "many keys": lambda _: _post(
        json.dumps({"command": "halt"} | dict.fromkeys(range(5000), 0)).encode()
    ),
    "a key twice": lambda _: _post(HALT[:-1] + b', "symbol": "QUIET"}'),
    "other encodings": lambda chance: _post(
        HALT.decode().encode(chance.choice(["utf-16", "utf-32"]))
    ),
}
KINDS = [*COMMANDS, *ROUTES, *TRICKS]


def _plausible(key: Key, chance: Random) -> Any:
    takes = accepted_values(key.hint)
    return chance.choice(
        PLAUSIBLE.get(takes.split()[0]) or takes.replace("text", "FUZZ").split(", ")
    )


def _bytes_of(kind: str, chance: Random, may_be_odd: bool) -> bytes:
    if kind in TRICKS:
        return TRICKS[kind](chance)
    if kind in ROUTES:
        return request("GET " + kind.format(chance.choice(ODD_WORDS) if may_be_odd else "ABC"))
    known = keys(COMMANDS[kind]).values()
    table = {x.name: _plausible(x, chance) for x in known if x.required or chance.random() < 0.4}
    if may_be_odd and chance.random() < 0.5:
        table[chance.choice([*table, "command", str(chance.choice(ODD))])] = chance.choice(ODD)
    return _post(json.dumps({"command": kind} | table).encode())


def _damaged(data: bytes, chance: Random) -> bytes:
    at = chance.randrange(min(len(data), 200))
    return data[:at] + chance.choice([b"", b"\0", b"\xff", b"\n", b" "]) + data[at + 1 :]


def control_case(seed: int, number: int, turn: int, levels: tuple[Level, ...]) -> FuzzCase:
    """Each kind has its turn, after a few commands that put the market into some state."""
    chance = Random(f"{seed} {number}")
    start = {"command": "start", "at": chance.choice(STARTS), "token": chance.random() < 0.5}
    acts = [Act(CONTROL, "command", json.dumps(start).encode())]
    last = KINDS[turn % len(KINDS)]
    if last in TRICKS and "framing" not in levels:
        last = chance.choice(ROUTES)
    for kind in [*chance.choices(list(COMMANDS), k=chance.randrange(6)), last]:
        is_odd = kind is last and "content" in levels
        level: Level = "framing" if kind in TRICKS else "content" if is_odd else "legal"
        data = _bytes_of(kind, chance, is_odd)
        if kind is last and "framing" in levels and turn >= len(KINDS) and chance.random() < 0.2:
            data, level = _damaged(data, chance), "framing"
        acts.append(Act(CONTROL, "raw", data, level, kind))
    return FuzzCase(number, CONTROL, [], acts, set())
