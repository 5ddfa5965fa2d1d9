"""Capture files, from their bytes to the OUCH and ITCH messages in them."""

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

Flow = CaptureFlow  # TEMPORARY
Notice = CaptureNotice  # TEMPORARY
Ledger = CaptureLedger  # TEMPORARY
Part = CapturePart  # TEMPORARY
