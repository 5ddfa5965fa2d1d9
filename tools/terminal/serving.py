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
from ...protocol import mold, soup
from . import stop_signals

SEARCH_SECONDS_MAX = 0.5  # After a stop signal


def prepare_to_serve(ready_file: Path | None) -> None:
    """Let a signal end the start-up with status 0, and leave no earlier run's ready file."""
    cleanup = partial(remove_file, ready_file) if ready_file else None
    stop_signals.stop_at_once(dict.fromkeys(stop_signals.stop_signals(), 0), cleanup)
    if ready_file:
        with naming_failures(f"the ready file {ready_file}"):
            if (descriptor := own_descriptor(ready_file)) is not None:
                os.fstat(descriptor)  # Later, that number may be our journal's or a socket's.


@contextmanager
def announced(endpoints: Endpoints, ready_file: Path | None) -> Iterator[None]:
    """Keep the ready file for as long as the block lasts."""
    if not ready_file:
        yield
        return
    endpoints.write(ready_file)
    descriptor = own_descriptor(ready_file)
    if descriptor is not None and descriptor > stop_signals.STDERR:
        stop_signals.discard_output(descriptor)  # Its reader may be waiting for the end.
    # A script that waits for the next run must not read these dead ports.
    with shutdown.always(partial(remove_file, ready_file)):
        yield


class SearchStopper:
    """Ends a server that a signal finds in a long search through its capture.

    The search holds the thread, so the usual ending cannot begin. It cannot be unwound either,
    since the market would go on without the capture's messages, and publish wrong ones. So the
    sessions are ended from inside it. Create this before the server, whose tasks inherit it.
    """

    def __init__(self) -> None:
        self.server: Server[Any] | None = None
        self._show_progress = on_progress.get()
        on_progress.set(self._on_chunk)

    def _on_chunk(self, capture: CaptureFile) -> None:
        if self._show_progress:
            self._show_progress(capture)
        is_late = stop_signals.seconds_since_signal() > SEARCH_SECONDS_MAX
        if is_late and threading.current_thread() is threading.main_thread():
            if self.server and not self.server.venue.can_resume:
                _end_sessions_now(self.server)
            stop_signals.exit_now()


def _end_sessions_now(server: Server[Any]) -> None:
    """Send End of Session to each client whose socket takes it without waiting."""
    venue, streams = server.venue, {server.venue.feed}
    venue.faults.standing.clear()
    for connection in server.ports.connections:
        if connection.seat and connection.session.state is soup.State.ACTIVE:
            connection.session.end()
            streams.add(connection.seat.stream)
    for send_what_is_new in [reader for stream in streams for reader in stream.readers]:
        send_what_is_new()
    for connection in server.ports.connections:
        connection.tcp.close_now()
    server.mold.next_sequence = venue.feed.last + 1  # What is still unsent shows as a gap.
    server.mold.send_heartbeat(mold.END_OF_SESSION)
