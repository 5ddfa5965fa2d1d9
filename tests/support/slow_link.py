"""Replays a capture at full speed over a slow link, and prints the link's statistics.

Run it only in a network namespace of its own, whose loopback it slows down.
"""

import socket
import subprocess
import sys

if __name__ == "__main__":
    traffic_control, capture = sys.argv[1:]
    limit = "tbf rate 100mbit burst 20kb limit 10mb"
    subprocess.run(
        [traffic_control, "qdisc", "add", "dev", "lo", "root", *limit.split()], check=True
    )
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        line = f"127.0.0.1:{sock.getsockname()[1]}"
        options = ["--any-ports", "--speed", "max", "--exit", "--mold", line]
        command = [sys.executable, "-m", "haltcross", "replay", capture, *options]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    # The link does the counting, since a reader on a busy machine could itself lose packets.
    statistics = subprocess.run(
        [traffic_control, "-s", "-j", "qdisc", "show", "dev", "lo"], capture_output=True, check=True
    )
    print(statistics.stdout.decode())
