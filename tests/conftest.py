import logging

import pytest


@pytest.fixture
def log(caplog):
    """What `haltcross serve` would log; read `log.text`."""
    caplog.set_level(logging.INFO, logger="haltcross")
    return caplog
