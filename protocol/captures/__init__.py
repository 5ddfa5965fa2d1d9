"""Capture files, from their bytes to the OUCH and ITCH messages in them."""

from .items import Batch, CaptureError, Flow, Notice
from .reader import CaptureReader

__all__ = ["Batch", "CaptureError", "CaptureReader", "Flow", "Notice"]
