"""Capture files, from their bytes to the OUCH and ITCH messages in them."""

from .files.parts import Part
from .items import Batch, CaptureError, Flow, Notice
from .ledger import Ledger
from .reader import CaptureReader

__all__ = ["Batch", "CaptureError", "CaptureReader", "Flow", "Ledger", "Notice", "Part"]
