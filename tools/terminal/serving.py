"""What `serve` and `replay` share: the ready file, and stopping in the middle of a search."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...gateway.captures.files import CaptureFile, on_progress
from ...gateway.endpoints import Endpoints
from ...gateway.network.server import Server
from ...gateway.output import shutdown
from ...gateway.output.files import naming_failures, remove_file
from ...gateway.output.streams import own_descriptor
from ...protocol import mold
from ...protocol.session import State
from . import stop_signals

SEARCH_SECONDS_MAX = 0.5  # How long a search through a capture may go on after a stop signal


def prepare_to_serve(ready_file: Path | None) -> None:
    """Arrange that a stop signal during start-up removes any old ready file and exits with 0.

    If the ready file is /dev/fd/N, also check that the descriptor is open.
    """
    cleanup = partial(remove_file, ready_file) if ready_file else None
    exit_statuses = dict.fromkeys(stop_signals.stop_signals(), 0)
    stop_signals.stop_at_once(exit_statuses, cleanup)
    if ready_file:
        with naming_failures(f"the ready file {ready_file}"):
            descriptor = own_descriptor(ready_file)
            if descriptor is not None:
                os.fstat(descriptor)  # Later, that number may be our journal's or a socket's.


@contextmanager
def keeping_ready_file(endpoints: Endpoints, ready_file: Path | None) -> Iterator[None]:
    """Write the ready file, if one was asked for, and remove it when the block ends.

    If it is an inherited descriptor other than a standard stream, our end is closed once written.
    """
    if not ready_file:
        yield
        return
    endpoints.write(ready_file)
    descriptor = own_descriptor(ready_file)
    if descriptor is not None and descriptor > stop_signals.STDERR:
        stop_signals.discard_output(descriptor)  # Its reader may be waiting for end of file.
    # A script that waits for the next run must not read these dead ports.
    with shutdown.always(partial(remove_file, ready_file)):
        yield


class SearchStopper:
    """Stops a server if a stop signal comes while it is in a long search through its capture.

    The search holds the thread, so the usual shutdown cannot begin. It cannot be unwound either,
    since the market would go on without the capture's messages, and publish wrong ones. So the
    sessions are ended from inside it. Create this before the server, whose tasks inherit its hook.
    """

    def __init__(self) -> None:
        self.server: Server[Any] | None = None
        self._show_progress = on_progress.get()
        on_progress.set(self._show_progress_or_exit)

    def _show_progress_or_exit(self, capture: CaptureFile) -> None:
        """Update the progress bar, and end the process if the search has outlasted a stop signal.

        The capture reader calls this for each chunk that it reads. Clients get End of Session
        first, unless the session can be resumed.
        """
        if self._show_progress:
            self._show_progress(capture)
        is_late = stop_signals.seconds_since_signal() > SEARCH_SECONDS_MAX
        if is_late and threading.current_thread() is threading.main_thread():
            if self.server and not self.server.venue.can_resume:
                _end_sessions_now(self.server)
            stop_signals.exit_now()


def _end_sessions_now(server: Server[Any]) -> None:
    """Send End of Session on every connection and MoldUDP64 line, and close the connections.

    Nothing is waited for, so a client whose socket is full misses it. All faults are cleared first,
    so that none holds it back.
    """
    venue = server.venue
    streams = {venue.feed}
    venue.faults.active.clear()
    for connection in server.ports.connections:
        if connection.grant and connection.session.state is State.ACTIVE:
            connection.session.end()
            streams.add(connection.grant.stream)
    readers = [reader for stream in streams for reader in stream.readers]
    for send_new_messages in readers:
        send_new_messages()
    for connection in server.ports.connections:
        connection.tcp.close_now()
    server.mold.next_sequence = venue.feed.last + 1  # What is still unsent shows as a gap.
    server.mold.send_heartbeat(mold.END_OF_SESSION)
