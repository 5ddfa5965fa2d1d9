"""Ctrl-C and SIGTERM."""

import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import trio

from ...gateway.nursery import open_plain_nursery


@contextmanager
def until_interrupted() -> Iterator[Callable[[], Awaitable[object]]]:
    """Gives a function that waits for Ctrl-C or SIGTERM, even one that came before the call."""
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        yield signals.__anext__


async def unless_interrupted(work: Callable[[], Awaitable[object]]) -> bool:
    """Ctrl-C cancels the work, and the caller goes on. True if the work was finished."""
    with until_interrupted() as interrupted:
        async with open_plain_nursery() as nursery:

            async def watch() -> None:
                await interrupted()
                nursery.cancel_scope.cancel()

            nursery.start_soon(watch)
            await work()
            nursery.cancel_scope.cancel()
            return True
    return False
