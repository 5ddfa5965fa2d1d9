"""The `haltcross` fixture. Nothing else of ours is imported until a test asks for it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .blocking import BlockingExchange


def pytest_configure(config: pytest.Config) -> None:
    """Register the `haltcross` marker."""
    config.addinivalue_line("markers", "haltcross(scenario, **keys): the fixture's market")


@pytest.fixture
def haltcross(request: pytest.FixtureRequest) -> Iterator["BlockingExchange"]:
    """A fresh exchange on free ports, with its clock standing still.

    It is a `haltcross.BlockingExchange`. The arguments of a `haltcross` marker go to
    `haltcross.run_exchange`.
    """
    from .blocking import run_exchange

    marker = request.node.get_closest_marker("haltcross") or pytest.mark.haltcross.mark
    with run_exchange(*marker.args, **marker.kwargs) as exchange:
        yield exchange
