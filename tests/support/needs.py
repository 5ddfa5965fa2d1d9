"""What a test needs from the machine. If it is missing the test skips, or fails when CI=true."""

import os
import shutil
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def missing(reason):
    """Skip the test for this reason, or fail it when CI=true."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def samples():
    """Return the folder of real Nasdaq data, or skip the test if there is none."""
    folder = Path(os.environ.get("HALTCROSS_SAMPLES") or CHECKOUT.parent / "shared" / "data")
    if not (folder / "pcap").is_dir():
        missing(f"no sample data in {folder}; set HALTCROSS_SAMPLES to its folder")
    return folder


def program(name):
    """Return the path of an installed program, or skip the test if it is not installed."""
    path = shutil.which(name)
    if path is None:
        missing(f"{name} is not installed")
    return Path(path)
