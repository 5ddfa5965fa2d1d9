"""Removes an earlier run's reports and captures, which could be taken for this run's."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ...gateway.captures.recorder import CASE_MARK
from ...gateway.output.files import remove_file
from ...protocol.protocols import ports

REPORTS = "report.html", "junit.xml"
SERVICES = "|".join(port.name for port in ports(backups=False))
CAPTURE_NAME = re.compile(rf"([a-z0-9-]+\.({SERVICES})|drill-[0-9]+)\.pcapng")
HEADER_BYTES = 512


def remove_old_reports(folder: Path, case_names: Collection[str] = ()) -> None:
    """Remove the reports, the captures of these cases, and any other capture that we wrote."""
    for name in (*REPORTS, *(f"{name}.pcapng" for name in case_names)):
        remove_file(folder / name)
    for path in folder.glob("*.pcapng"):
        with suppress(OSError):
            if _is_our_capture(path):
                remove_file(path)


def _is_our_capture(path: Path) -> bool:
    """Return whether the file has a case's or a drill's name, and our mark in its header."""
    if not (CAPTURE_NAME.fullmatch(path.name) and path.is_file()):
        return False
    with path.open("rb") as file:
        return CASE_MARK in file.read(HEADER_BYTES)
