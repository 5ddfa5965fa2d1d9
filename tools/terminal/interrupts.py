"""Lets Trio code wait for a stop signal. `stop_signals.py` has the mechanism."""

from collections.abc import Awaitable, Callable

import trio

from ...gateway.nursery import open_plain_nursery
from . import stop_signals


async def wait_for_stop_signal() -> None:
    """Wait for a stop signal, even one that came before the call."""
    token = trio.lowlevel.current_trio_token()
    signalled = trio.Event()
    with stop_signals.on_signal(lambda: token.run_sync_soon(signalled.set)):
        await signalled.wait()


async def unless_interrupted(work: Callable[[], Awaitable[object]]) -> bool:
    """Run `work`, and cancel it if a stop signal comes. Return whether it finished.

    This calls `stop_gracefully`, and does not undo it. So the caller goes on in either case, and
    after a signal it has the grace period in which to write its report.
    """
    stop_signals.stop_gracefully()
    async with open_plain_nursery() as nursery:

        async def cancel_on_signal() -> None:
            await wait_for_stop_signal()
            nursery.cancel_scope.cancel()

        nursery.start_soon(cancel_on_signal)
        await work()
        nursery.cancel_scope.cancel()
        return True
    return False
