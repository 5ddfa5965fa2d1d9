"""A client program as users write them, with none of the product's code.

Its options give its ports, and choose how it fails.
"""

import argparse
import os
import signal
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from itertools import count

parser = argparse.ArgumentParser()
for option in ("--host", "--itch", "--ouch", "--glimpse", "--report"):
    parser.add_argument(option)
parser.add_argument("--login", default="FUZZ  secret")
parser.add_argument("--at-end", choices=["return", "exit", "idle", "back off"], default="return")
parser.add_argument("--on", default="unknown", help="The types that it cannot take")
parser.add_argument("--then", default="nothing", help="What it does at one of those")
parser.add_argument("--start-after", type=float, default=0)
parser.add_argument("--ouch-after", type=float, default=0)
parser.add_argument("--ouch-at-drop", type=int, help="Opens OUCH only at that drop of ITCH")
parser.add_argument("--overlap", type=int, default=0, help="Messages that it asks for again")
parser.add_argument("--trades", action="store_true", help="Once it has seen three executions")
ARGS = parser.parse_args()
pauses = (0.1 * 5**n for n in count())
executions = threading.Semaphore(0)


def is_trigger(message):
    """Whether this is a message that the program cannot take, by `--on`."""
    if ARGS.on == "unknown":
        return len(message) == 21 and message[:1] not in b"GSRHYLVWKJhAFECXDUPQBINO"
    return message[:1].decode("latin-1") in ARGS.on


def fail(line):
    """Misbehave in the way that `--then` names."""
    if ARGS.then in ("flush and exit", "hang"):
        line.shutdown(socket.SHUT_RDWR)
    if ARGS.then == "hang":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if ARGS.then in ("hang", "freeze"):
        time.sleep(60)
    if ARGS.then == "flush and exit":
        time.sleep(0.5)
    if ARGS.report:
        with open(ARGS.report) as file:  # noqa: PTH123
            print(file.read(), file=sys.stderr, flush=True)
    if ARGS.then == "abort":
        os.abort()
    if ARGS.then != "nothing":
        os._exit(6 if ARGS.then == "kill switch" else 1)


def read(line, size):
    """Return exactly `size` bytes, or None if the connection ends first."""
    data = b""
    while len(data) < size and (more := line.recv(size - len(data))):
        data += more
    return data if len(data) == size else None


def follow(port, take, applied=0, greet=lambda line: None):
    """Pass each message after number `applied` to `take`, until that returns a result.

    It logs in again after each drop, and calls `greet` at each login.
    """
    drops = count(1)
    number = None  # Of the latest message received
    while True:
        with suppress(OSError), socket.create_connection((ARGS.host, int(port))) as line:
            wanted = max(1, applied + 1 - ARGS.overlap)
            line.sendall(b"\0/L" + ARGS.login.encode().ljust(16) + b"%30d" % wanted)
            while (head := read(line, 2)) and (body := read(line, int.from_bytes(head))):
                if body[:1] == b"A" and body[11:].strip().isdigit():
                    number = int(body[11:]) - 1
                    greet(line)
                elif body[:1] == b"S" and number is not None:
                    number += 1
                    if number > applied:
                        applied = number
                        if (result := take(line, body[1:])) is not None:
                            return result
        if port == ARGS.itch and next(drops) == ARGS.ouch_at_drop:
            open_ouch_and_wait_for_login()
        pause_after_drop()


def open_ouch_and_wait_for_login():
    has_logged_in = threading.Event()
    arguments = ARGS.ouch, on_ouch, 0, lambda line: has_logged_in.set()
    threading.Thread(target=follow, args=arguments, daemon=True).start()
    has_logged_in.wait()


def pause_after_drop():
    """Do what `--at-end` names. By default the program returns at once."""
    if ARGS.at_end == "exit":
        os._exit(0)
    elif ARGS.at_end == "idle":
        time.sleep(60)
    elif ARGS.at_end == "back off":
        time.sleep(next(pauses))


def on_itch(line, message):
    if message[:1] == b"E":
        executions.release()
    if is_trigger(message) and not (ARGS.ouch or ARGS.glimpse):
        fail(line)


def on_ouch(line, message):
    is_about_its_order = message[:1] == b"E" and message[9:13] == b"\0\0\0\x4d"
    if is_about_its_order or not ARGS.trades:
        fail(line)


def on_snapshot(line, message):
    """Return the number at which to join the feed, once the snapshot ends."""
    if message[:1] == b"G":
        return int(message[1:])
    return None


def trade(line):
    """Send one OUCH 5.0 bid, with UserRefNum 77."""
    terms = struct.pack(">IcI8sQ", 77, b"B", 100, b"ABC".ljust(8), 990_000) + b"5YANN"
    order = b"UO" + terms + b" " * 14 + b"\0\0"
    line.sendall(len(order).to_bytes(2) + order)


def enter_orders():
    time.sleep(ARGS.ouch_after)
    if ARGS.trades:
        for _ in range(3):
            executions.acquire()
        follow(ARGS.ouch, on_ouch, greet=trade)
    else:
        follow(ARGS.ouch, on_ouch)


time.sleep(ARGS.start_after)
if ARGS.ouch and not ARGS.ouch_at_drop:
    threading.Thread(target=enter_orders, daemon=True).start()
first = follow(ARGS.glimpse, on_snapshot) if ARGS.glimpse else 1
follow(ARGS.itch, on_itch, first - 1)
