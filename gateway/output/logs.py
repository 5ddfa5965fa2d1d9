"""Silencing haltcross's log while work that has been reported once is done again."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logging_off() -> Iterator[None]:
    """Silence every logger of this package for the length of the block."""
    logger = logging.getLogger(__name__.partition(".")[0])
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
