"""How Trio code hears of a stop signal. `stop_signals.py` has the mechanism."""

from collections.abc import Awaitable, Callable

import trio

from ...gateway.nursery import open_plain_nursery
from . import stop_signals


async def interrupted() -> None:
    """Wait for a stop signal, even one that came before the call."""
    token, event = trio.lowlevel.current_trio_token(), trio.Event()
    with stop_signals.on_signal(lambda: token.run_sync_soon(event.set)):
        await event.wait()


async def unless_interrupted(work: Callable[[], Awaitable[object]]) -> bool:
    """Run the work until a stop signal cancels it. Return True if it was finished.

    The caller goes on in either case, and no signal cuts its report short.
    """
    stop_signals.stop_gracefully()
    async with open_plain_nursery() as nursery:

        async def watch() -> None:
            await interrupted()
            nursery.cancel_scope.cancel()

        nursery.start_soon(watch)
        await work()
        nursery.cancel_scope.cancel()
        return True
    return False
