"""The cases for an exchange of ours: those for any gateway, its control port's, and floods."""

from collections.abc import Iterator
from itertools import count

from .acts import CONTROL
from .catalogue import Catalogue, FuzzCase
from .control import KINDS, control_case
from .floods import FLOODS, flood_case, flood_of

CONTROL_FIRST, FLOODS_FIRST = (
    10**9,
    2 * 10**9,
)  # The others keep the numbers that they have anywhere.
CASES_PER_CONTROL, CASES_PER_FLOOD = 3, 100


class OwnCatalogue(Catalogue):
    def numbers(
        self, ports: list[str], shard: tuple[int, int], *, ends: bool = False
    ) -> Iterator[int]:
        first, step = shard[0] - 1, shard[1]
        controls = iter(range(first, 2 * len(KINDS), step) if ends else count(first, step))
        turns = range(first, len(FLOODS), step) if ends else count(first, step)
        has_floods = "content" in self.levels and ports != [CONTROL]
        floods = (n for n in turns if flood_of(n)[0] in ports) if has_floods else iter(())
        controls = (CONTROL_FIRST + n for n in controls) if CONTROL in ports else iter(())
        floods = (FLOODS_FIRST + n for n in floods)
        for turn, number in enumerate(super().numbers(ports, shard, ends=ends), 1):
            yield number
            for extras, every in ((controls, CASES_PER_CONTROL), (floods, CASES_PER_FLOOD)):
                if not turn % every and (extra := next(extras, None)):
                    yield extra
        yield from controls
        yield from floods

    def case(self, number: int) -> FuzzCase:
        if number >= FLOODS_FIRST:
            return flood_case(self.seed, number, number - FLOODS_FIRST)
        if number >= CONTROL_FIRST:
            return control_case(self.seed, number, number - CONTROL_FIRST, self.levels)
        return super().case(number)
