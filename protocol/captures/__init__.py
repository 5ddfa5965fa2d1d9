"""Reads capture files, from their bytes to the OUCH and ITCH messages in them.

`reader.py` is the way in. It takes records and messages from `files/`, has `traffic/` turn the
records into batches of messages, and accounts for all of them in `ledger.py`. `feed.py` then picks
one ITCH feed out of those batches.
"""

from .files.parts import CapturePart
from .items import Batch, CaptureError, CaptureFlow, CaptureNotice
from .ledger import CaptureLedger
from .reader import CaptureReader

__all__ = [
    "Batch",
    "CaptureError",
    "CaptureFlow",
    "CaptureLedger",
    "CaptureNotice",
    "CapturePart",
    "CaptureReader",
]
