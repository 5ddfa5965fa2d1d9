"""The system's clocks, out of reach of tools such as freezegun that a user's test may run.

Those tools replace the functions of the `time` module wherever they have been imported, perhaps
before this module is. These come from a second copy of that module, which they cannot find.
"""

from collections.abc import Callable
from importlib.machinery import BuiltinImporter
from importlib.util import module_from_spec
from types import ModuleType

import trio


def _fresh_time_module() -> ModuleType:
    """Load a second copy of the `time` module, which is not in `sys.modules`."""
    spec = BuiltinImporter.find_spec("time")
    assert spec and spec.loader
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


_time = _fresh_time_module()
perf_counter: Callable[[], float] = _time.perf_counter
time_ns: Callable[[], int] = _time.time_ns


class RealClock(trio.abc.Clock):
    """A clock for `trio.run` that keeps going while a test has frozen time."""

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        return perf_counter()

    def deadline_to_sleep_time(self, deadline: float) -> float:
        return deadline - perf_counter()
