"""The result of one case, or of one check in a drill."""

from dataclasses import dataclass, field
from typing import Literal

from ..harness.wire.transcript import TranscriptLine
from .suite.cases import Trial

Status = Literal["passed", "failed", "not seen", "not run"]


@dataclass
class Result:
    """What became of one trial. The reports are made from these."""

    trial: Trial
    status: Status = "not run"
    expected: str = ""
    observed: str = ""  # What happened instead, or why it did not run, or what a drill saw
    rule: str = ""
    evidence: list[str] = field(default_factory=list)  # The messages that decide it
    warnings: list[str] = field(default_factory=list)
    unasked: set[str] = field(default_factory=set)  # The prompts that the adapter does not know
    exercised: set[tuple[str, str]] = field(default_factory=set)  # See `coverage.py`.
    seconds: float = 0
    has_connected: bool = False
    transcript: list[TranscriptLine] = field(default_factory=list)
    output: list[str] = field(default_factory=list)  # The program's
    capture: str | None = None  # The name of its pcapng file
