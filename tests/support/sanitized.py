"""Importing this puts the scanner's build with sanitizers in place of the installed one.

The Makefile makes that build, and preloads the sanitizers' libraries.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

NAME = "haltcross.protocol.captures.scanner._compiled"
BUILD = Path(__file__).resolve().parents[2] / "build/sanitized/_compiled.abi3.so"

assert NAME not in sys.modules, "the ordinary build is loaded already"
sys.modules[NAME] = module_from_spec(spec_from_file_location(NAME, BUILD))
