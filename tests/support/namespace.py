"""A network namespace with nothing but loopback, so that multicast cannot leave it."""

import os
import subprocess

from support.needs import missing, program
from support.process import environment


def run_in_namespace(*command):
    """Run a command in a new network namespace, and return its completed process."""
    unshare = [program("unshare"), "--net"]
    if os.geteuid() != 0:
        unshare.append("--map-root-user")
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        missing("this user cannot make a network namespace")
    ip = program("ip")
    script = f'{ip} link set lo up && {ip} route add 224.0.0.0/4 dev lo && exec "$@"'
    return subprocess.run(
        [*unshare, "sh", "-c", script, "sh", *map(str, command)],
        stdin=subprocess.DEVNULL, capture_output=True, text=True, env=environment(), timeout=100,
    )  # fmt: skip
