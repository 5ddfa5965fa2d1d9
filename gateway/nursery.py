"""A Trio nursery for use in context managers, whose callers expect their own exception back."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import trio


@asynccontextmanager
async def open_plain_nursery() -> AsyncIterator[trio.Nursery]:
    """Open a nursery that raises a single exception as itself, not wrapped in a group."""
    try:
        async with trio.open_nursery() as nursery:
            yield nursery
    except BaseExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        only_error = group.exceptions[0]
    else:
        return
    raise only_error  # Outside the `except`, so that the group does not become its context.
