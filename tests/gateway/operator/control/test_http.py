"""The control port's HTTP server, against clients that are broken or merely unusual."""

import json
import re
import subprocess

import pytest
import trio
import trio.testing

from haltcross.engine.commands.halts import HaltStock
from haltcross.gateway.operator.control import http
from support.live import open_live, pass_time
from support.needs import program

HOST = b"Host: 127.0.0.1\r\n"
HALT = b'{"command": "halt", "symbol": "ABC"}'
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


def get(headers=b"", line=b"GET /api/status"):
    """Return the bytes of a request with no body."""
    return line + b" HTTP/1.1\r\n" + HOST + headers + b"\r\n"


def post(body, headers=b""):
    """Return the bytes of a POST to /api/commands."""
    return get(b"Content-Length: %d\r\n" % len(body) + headers, b"POST /api/commands") + body


async def connect(live, data=b""):
    """Connect to the control port, send `data`, and return the stream."""
    stream = await trio.open_tcp_stream(*live.address("control"))
    await stream.send_all(data)
    return stream


async def read_to_end(stream):
    async with stream:
        return b"".join([piece async for piece in stream])


async def statuses(live, data):
    """Send `data` on one connection, and return the status of stream reply."""
    stream = await connect(live, data)
    await stream.send_eof()
    replies = (await read_to_end(stream)).split(b"HTTP/1.1 ")[1:]
    return [int(reply[:3]) for reply in replies if reply[:3].isdigit()]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (get(b"Upgrade: h2c\r\nHTTP2-Settings: A\r\n"), [401]),
        (get(b"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: \xff\r\n"), [401]),
        (
            PREFACE
            + bytes.fromhex("000000040000000000 000003010400000001 838684 000002000100000001 7b7d"),
            [505],
        ),
        (b"\x16\x03\x01\x02\x00\x01" + bytes(99), [400]),
        (b"GET / HTTP/1.1\r\n\r\n", [400]),
        (get(b"X: " + b"x" * 20_000 + b"\r\n"), [431]),
        (post(b"x" * 200_000), [401]),
        (post(HALT, b"Content-Length: 3\r\n"), [400]),
        (get(line=b"HEAD /") + get(), [401, 401]),
        (get(b"X-Haltcross-Token: open-sesame\r\n") * 3, [200] * 3),
        (post(HALT[:-1] + b', "symbol": "XYZ"}', b"X-Haltcross-Token: open-sesame\r\n"), [400]),
        (post(HALT, b"X-Haltcross-Token: open-sesame\r\n")[:-1], [400]),
    ],
    ids=lambda value: repr(value)[-40:],
)
async def test_whatever_one_connection_sends_it_is_answered_and_the_rest_go_on(data, expected):
    async with open_live(token="open-sesame") as live:
        alice = await live.login(sequence=0)
        before = await live.status()
        assert await statuses(live, data) == expected
        assert (await live.status(), await alice.replies()) == (before, [])


@pytest.mark.parametrize(
    "options",
    [
        ["--http2"],
        ["--http1.0"],
        ["--request-target", "http://localhost/api/commands"],
        ["-H", "Expect: 100-continue"],
        ["-H", "Transfer-Encoding: chunked"],
    ],
)
async def test_curl_is_understood(options):
    async with open_live() as live:
        url = f"http://{live.endpoints.address('control')}/api/commands"
        words = [program("curl"), "-sS", "--noproxy", "*", "-d", HALT, *options, url]
        result = await trio.run_process(words, capture_stdout=True, stdin=subprocess.DEVNULL)
        assert json.loads(result.stdout)["time"] == "10:00:00"
        assert (await live.status())["symbols"]["ABC"]["state"] == "halted"


async def test_a_request_that_never_ends_is_timed_out_but_not_for_our_own_stall(mock_clock):
    async with open_live() as live:
        slow = await connect(live, get()[:-2])
        prompt = await connect(live, get(b"Connection: close\r\n")[:-2])
        await trio.testing.wait_all_tasks_blocked(0.05)
        prompt.socket._sock.send(b"\r\n")  # With no turn for the server before the jump
        mock_clock.jump(http.TIMEOUT_SECONDS)
        assert (await read_to_end(slow)).startswith(b"HTTP/1.1 408")
        assert (await read_to_end(prompt)).startswith(b"HTTP/1.1 200")


async def test_time_spent_idle_does_not_count_against_the_next_request(mock_clock):
    async with open_live() as live:
        stream = await connect(live, post(HALT) + b"\r\n")
        assert (await stream.receive_some()).startswith(b"HTTP/1.1 200")
        request = get(b"Connection: close\r\n")
        for piece in (request[:9], request[9:]):
            await trio.testing.wait_all_tasks_blocked(0.05)
            await pass_time(mock_clock, http.TIMEOUT_SECONDS - 1)
            await stream.send_all(piece)
        assert (await read_to_end(stream)).startswith(b"HTTP/1.1 200")


def absolute(target, host=b"127.0.0.1", headers=b""):
    """Return the bytes of a GET with this target and this Host header."""
    return b"GET %s HTTP/1.1\r\nHost: %s\r\n%s\r\n" % (target, host, headers)


CHUNKED = b"Transfer-Encoding: chunked\r\n"
CHUNKS = b"%x\r\n%s\r\n0\r\n\r\n" % (len(HALT), HALT)
OWN_PAGE = b"Origin: http://localhost:1\r\n"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        # RFC 9112, 3.2.2: an absolute target is taken, and its host stands for the header's.
        (absolute(b"http://127.0.0.1:1/api/status?x=1"), [200]),
        (absolute(b"HTTP://[::1]?x=1"), [200]),
        (absolute(b"http://localhost/api/status", b"elsewhere.invalid"), [200]),
        (absolute(b"http://elsewhere.invalid/api/status"), [403]),
        (absolute(b"http://localhost:1/api/status", headers=OWN_PAGE), [200]),
        (absolute(b"http://localhost:2/api/status", b"localhost:1", OWN_PAGE), [403]),
        # RFC 9110, 4.2.1, 4.2.4 and 7.4
        (absolute(b"http:///api/status"), [400]),
        (absolute(b"http://elsewhere.invalid@localhost/api/status"), [400]),
        (absolute(b"https://localhost/api/status"), [421]),
        # RFC 9112, 3.2
        (absolute(b"/api/status", b"elsewhere.invalid@localhost"), [400]),
        (absolute(b"/api/status", b"localhost/x"), [400]),
        (absolute(b"/api/status", b""), [403]),
        (b"GET /api/status HTTP/1.0\r\n\r\n", [200]),
        (b"GET /api/status HTTP/1.0\r\n" + OWN_PAGE + b"\r\n", [403]),
        (get(line=b"OPTIONS *"), [200]),
        # RFC 9112, 2.2 and 3; RFC 9110, 2.5
        (b"\r\n" + post(HALT) + b"\r\n" + get() + b"\r\n", [200, 200]),
        (absolute(b"/" + b"x" * 16_400), [414]),
        (absolute(b"/" + b"x" * 60_000), [414]),
        (get().replace(b"1.1", b"1.2", 1), [200]),
        # RFC 9112, 6.1: the connection closes after a request with two lengths.
        (get(CHUNKED, b"POST /api/commands") + CHUNKS + get(), [200, 200]),
        (post(CHUNKS, CHUNKED) + get(), [200]),
    ],
    ids=lambda value: repr(value)[:70],
)
async def test_a_request_is_read_as_the_rfcs_say(data, expected):
    async with open_live() as live:
        assert await statuses(live, data) == expected


@pytest.mark.parametrize(
    ("data", "status", "header"),
    [
        (get(), 401, rb"date: \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT"),
        (get(line=b"GET /"), 401, rb"www-authenticate: Bearer"),
        (get(b"Authorization: bEARER  open-sesame\r\n"), 200, rb"date: .*"),
        (get(b"Authorization: Basic open-sesame\r\n"), 401, rb"www-authenticate: Bearer"),
        (
            get(b"Authorization: bASIC  QUxJQ0U6c2VjcmV0\r\n", b"GET http://[::1]/api/indicator"),
            200,
            rb"content-type: application/json",
        ),
        (
            get(b"X-Haltcross-Token: open-sesame\r\n", b"PUT /api/commands"),
            405,
            rb"allow: (?=.*GET)(?=.*POST).*",
        ),
    ],
    ids=lambda value: repr(value)[:70],
)
async def test_a_reply_has_the_headers_that_rfc_9110_requires(data, status, header):
    async with open_live(token="open-sesame") as live:
        stream = await connect(live, data)
        await stream.send_eof()
        line, *headers = (await read_to_end(stream)).partition(b"\r\n\r\n")[0].split(b"\r\n")
    assert int(line.split()[1]) == status
    assert any(re.fullmatch(header, text) for text in headers)


async def test_the_refusal_of_a_head_request_has_no_body():
    async with open_live() as live:
        reply = await read_to_end(await connect(live, get(line=b"HEAD https://localhost/")))
    assert reply.startswith(b"HTTP/1.1 421") and reply.endswith(b"\r\n\r\n")


async def test_idle_connections_are_closed_to_make_room_for_one_that_sends_a_request(mock_clock):
    async with open_live() as live:
        idle = [await connect(live) for _ in range(http.CONNECTIONS_MAX)]
        assert await statuses(live, get()) == [200]
        assert await read_to_end(idle[0]) == b""
        await pass_time(mock_clock, http.TIMEOUT_SECONDS)
        assert [await read_to_end(stream) for stream in idle[1:]] == [b""] * (len(idle) - 1)


@pytest.mark.meets_a_bug
async def test_an_error_of_ours_is_a_500_that_the_status_remembers(monkeypatch, log):
    monkeypatch.setattr(HaltStock, "run", lambda *_: 1 // 0)
    async with open_live() as live:
        for _ in range(2):
            status, reply = await live.http("POST", "/api/commands", HALT)
            assert (status, "haltcross itself (ZeroDivisionError" in reply["error"]) == (500, True)
        assert list((await live.status())["internal_errors"].values()) == [2]
    assert log.text.count("Traceback") == 1
