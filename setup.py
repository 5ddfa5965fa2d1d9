"""Builds the compiled scanner where it can be built. All else is in `pyproject.toml`."""

import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("protocol/captures/scanner")

scanner = Extension(
    "haltcross.protocol.captures.scanner._compiled",
    sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
    depends=[(SOURCES / "scanner.h").as_posix()],
    py_limited_api=True,
    optional=True,  # With no compiler the install goes on, and Python does the scanning.
)

if sysconfig.get_config_var("Py_GIL_DISABLED"):  # A free-threaded Python has no stable ABI.
    setup()
else:
    # A build serves later Pythons. It would crash an earlier one, whose headers differ.
    oldest_python = f"cp3{sys.version_info.minor}"
    setup(ext_modules=[scanner], options={"bdist_wheel": {"py_limited_api": oldest_python}})
