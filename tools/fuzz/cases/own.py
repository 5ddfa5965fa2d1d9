"""The cases for an exchange of ours: those for any gateway, its control port's, and floods."""

from collections.abc import Iterator
from itertools import count, islice

from .catalogue import Catalogue, FuzzCase
from .control import REQUEST_KINDS, control_case
from .floods import FLOODS, flood_at, flood_case
from .ports import CONTROL

# The extra cases are numbered from here, so that the others keep the numbers of any gateway's.
FIRST_CONTROL_NUMBER = 10**9
FIRST_FLOOD_NUMBER = 2 * 10**9
# How many ordinary cases come before each extra one
CASES_PER_CONTROL_CASE = 3
CASES_PER_FLOOD = 100


class OwnCatalogue(Catalogue):
    """A gateway's catalogue, with control-port cases and floods spread among its cases."""

    def numbers(
        self, ports: list[str], shard: tuple[int, int], *, ends: bool = False
    ) -> Iterator[int]:
        """Yield the ordinary cases' numbers, with a control-port case or a flood at intervals."""
        control_numbers = self._control_numbers(ports, shard, ends)
        flood_numbers = self._flood_numbers(ports, shard, ends)
        for cases_so_far, number in enumerate(super().numbers(ports, shard, ends=ends), 1):
            yield number
            if cases_so_far % CASES_PER_CONTROL_CASE == 0:
                yield from islice(control_numbers, 1)
            if cases_so_far % CASES_PER_FLOOD == 0:
                yield from islice(flood_numbers, 1)
        yield from control_numbers
        yield from flood_numbers

    def _control_numbers(
        self, ports: list[str], shard: tuple[int, int], ends: bool
    ) -> Iterator[int]:
        """Yield the numbers of control-port cases. A default run has each kind of request twice."""
        if CONTROL in ports:
            for index in _shard_indexes(shard, 2 * len(REQUEST_KINDS) if ends else None):
                yield FIRST_CONTROL_NUMBER + index

    def _flood_numbers(self, ports: list[str], shard: tuple[int, int], ends: bool) -> Iterator[int]:
        """Yield the numbers of the floods on those ports. A default run has each flood once."""
        if "content" in self.levels and ports != [CONTROL]:
            for index in _shard_indexes(shard, len(FLOODS) if ends else None):
                if flood_at(index).port in ports:
                    yield FIRST_FLOOD_NUMBER + index

    def case(self, number: int) -> FuzzCase:
        if number >= FIRST_FLOOD_NUMBER:
            return flood_case(self.seed, number, number - FIRST_FLOOD_NUMBER)
        if number >= FIRST_CONTROL_NUMBER:
            return control_case(self.seed, number, number - FIRST_CONTROL_NUMBER, self.levels)
        return super().case(number)


def _shard_indexes(shard: tuple[int, int], stop: int | None) -> Iterator[int]:
    """Return one shard's share of the indexes below `stop`, or of all indexes if that is None."""
    shard_number, shard_count = shard
    return islice(count(), shard_number - 1, stop, shard_count)
