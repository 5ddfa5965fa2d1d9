"""Kills the exchange under load, again and again. `make soak` runs this file."""

import argparse
import random
import signal
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

from haltcross.engine.errors import RefusedError
from haltcross.protocol import ouch42, ouch50
from haltcross.tools.control.client import ControlClient
from support.blocking import Blocking
from support.process import HALTCROSS, environment, serve

KILLS_PER_DAY = 10  # Each restart runs the day so far again, so days are kept short.
ORDERS_MAX = 3000


def killed_day(folder, seed, kills, *, kills_start_up=False):
    """Kill and resume one day `kills` times, and return every message that each client saw.

    An assertion fails if a message is later lost or changed.
    """
    rng = random.Random(seed)
    sessions = set()
    received = {"ouch50": [], "ouch42": [], "itch": []}
    arguments = ["--journal", folder / "kept", "--speed", 50]
    if seed % 4 == 0:
        arguments.append("--fsync")
    for life in range(kills + 1):
        with serve(folder, *arguments) as served:
            clients = {name: Blocking(served.address(name)) for name in received}
            for name, client in clients.items():
                assert client.through(len(received[name])) == received[name], (seed, life, name)
                sessions.add(client.session)
            if life < kills:
                _send_load(served, clients, life, rng)
                clients["ouch50"].through(len(received["ouch50"]) + rng.randint(1, 400))
            served.stop(signal.SIGKILL)
            received = {name: client.to_the_end() for name, client in clients.items()}
        served.ready_file.unlink()
        if kills_start_up and rng.random() < 0.2:
            _kill_while_it_recovers(arguments, rng)
    assert len(sessions) == 1
    return received


def _send_load(served, clients, life, rng):
    """Halt or reopen a stock, then send a random number of orders on both OUCH ports."""
    control = ControlClient("{}:{}".format(*served.address("control")))
    with suppress(RefusedError):
        control.send({"command": "halt" if life % 2 == 0 else "quote", "symbol": "XYZ"})
    for n in range(life * ORDERS_MAX + 1, (life + 1) * ORDERS_MAX):
        terms = rng.choice("BS"), 100, rng.choice(["ABC", "XYZ"]), 250_000
        clients["ouch50"].send(ouch50.EnterOrder(n, *terms))
        clients["ouch42"].send(ouch42.EnterOrder(str(n), *terms))
        if rng.random() < 0.1:
            clients["ouch50"].send(ouch50.CancelOrder(n - rng.randrange(min(n, 9))))
        if n % ORDERS_MAX > 500 and rng.random() < 0.002:
            return


def _kill_while_it_recovers(arguments, rng):
    command = [*HALTCROSS, "serve", "--any-ports", *map(str, arguments)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=environment()) as process:
        time.sleep(rng.uniform(0.3, 0.9))
        process.kill()


def _soak_one_day(seed):
    """Run one day with its kills, and return how many messages the clients saw."""
    with TemporaryDirectory() as folder:
        received = killed_day(Path(folder), seed, KILLS_PER_DAY, kills_start_up=True)
    return sum(map(len, received.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--kills", type=int, default=1000)
    days = ceil(parser.parse_args().kills / KILLS_PER_DAY)
    seen = 0
    with ProcessPoolExecutor(2) as pool:
        for day, messages in enumerate(pool.map(_soak_one_day, range(days)), 1):
            seen += messages
            kills = day * KILLS_PER_DAY
            print(f"{kills:,} kills; {seen:,} messages seen, none lost or changed", flush=True)
