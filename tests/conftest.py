import gc
import logging

import pytest

from haltcross.gateway.sequencing.bugs import Bugs

USUAL_THRESHOLDS = gc.get_threshold()
gc.set_threshold(50_000)  # At Python's own setting, collections take an eighth of the run.


@pytest.fixture
def usual_collector():
    """Restore Python's own garbage collection, for a test that measures memory."""
    seldom = gc.get_threshold()
    gc.set_threshold(*USUAL_THRESHOLDS)
    yield
    gc.set_threshold(*seldom)


@pytest.fixture
def log(caplog):
    """Capture what `haltcross serve` would log, as `log.text`."""
    caplog.set_level(logging.INFO, logger="haltcross")
    return caplog


@pytest.fixture(autouse=True)
def no_contained_bug(request, monkeypatch):
    """Fail a test in which the exchange met, and lived through, an error of its own."""
    noted = []
    if not request.node.get_closest_marker("meets_a_bug"):
        monkeypatch.setattr(Bugs, "note", lambda self, who, error: noted.append(error) or "a bug")
    yield
    if noted:
        raise noted[0]
