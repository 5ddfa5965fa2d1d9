"""What the command line says about the client that is to be fuzzed."""

from collections.abc import Sequence
from typing import NamedTuple

from ..harness.market.client_config import ClientConfig
from ..harness.timeouts import Timeouts

DEFAULT_USERNAME = "FUZZ"
DEFAULT_SYMBOL = "ABC"


class ClientUnderTest(NamedTuple):
    """How to start the client, and what to allow it. A silence of `timeouts.step` is a hang."""

    command: Sequence[str]
    config: ClientConfig
    timeouts: Timeouts
    ports: Sequence[str] = ()  # The only ones to fuzz, if the user named any
    accepted_exits: frozenset[int] = frozenset()
    is_adapter: bool = False
