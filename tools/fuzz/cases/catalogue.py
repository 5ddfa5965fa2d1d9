"""From a seed and a number to a case. Every kind of mutation comes before any comes twice."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain, zip_longest
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from ....protocol.message import Message, letter
from . import mutations, stories
from .acts import LEVELS, PORTS, Act, Level, Role
from .mutations import MUTATIONS
from .script_builder import FAMILIES, ScriptBuilder
from .transport import ENDINGS, Trick, some_messages, tricks

MIXED_MAX = 4
MIXTURES = 100  # In a default run, after every recipe has had its turn


class Recipe(NamedTuple):
    name: str
    level: Level
    play: Callable[[ScriptBuilder], None]
    may_halt: bool = True


class FuzzCase(NamedTuple):
    number: int
    port: str
    mutations: list[str]
    acts: list[Act]
    states: set[str]


def _play_trick(name: str, trick: Trick, is_last: bool, s: ScriptBuilder) -> None:
    some_messages(s, 1)
    first = len(s.acts)
    trick.play(s)
    s.acts[first:] = [replace(act, level=trick.level, label=name) for act in s.acts[first:]]
    s.is_ended |= is_last
    some_messages(s, not (s.is_ended if s.port == "glimpse" else is_last))


def _high_numbers(s: ScriptBuilder) -> None:
    s.name, s.match = s.name | 2**31 | 2**63 * s.is_feed, s.match | 2**63
    s.say("A")
    s.say("E")


def _stories(role: Role, port: str) -> dict[str, Callable[[ScriptBuilder], None]]:
    if role == "gateway":
        return {"busy trading": stories.busy_trading}
    if port == "glimpse":
        return {}
    if port.startswith("ouch"):
        return {"rare ordering": stories.odd_reply_orderings, "high numbers": _high_numbers}
    return {
        "crossed book": stories.reopening,
        "rare ordering": stories.odd_feed_orderings,
        "high numbers": _high_numbers,
    }


def _mutating(name: str, kind: type[Message], probe: ScriptBuilder) -> Iterator[Recipe]:
    level, variants, closes = MUTATIONS[name]
    total = len(list(variants(probe, kind)))
    for only in range(total) if closes else [None][:total]:
        play = partial(mutations.apply, name=name, kind=kind, only=only)
        yield Recipe(name, level, play, may_halt=letter(kind) not in "EPB")


@cache
def recipes(role: Role, port: str, levels: tuple[Level, ...] = LEVELS) -> list[Recipe]:
    probe = ScriptBuilder(role, port, Random(0), 0, "ABC")
    groups = [[Recipe(name, "legal", play, False)] for name, play in _stories(role, port).items()]
    for name in MUTATIONS:
        groups.append(
            [r for kind in FAMILIES[role, port].values() for r in _mutating(name, kind, probe)]
        )
    for name, trick in tricks(role, port).items():
        # A reader may run off the end of its buffer only if nothing follows the bad packet.
        is_both = role == "client" and port != "mold" and trick.level == "framing"
        endings = [True] if name in ENDINGS else [False, True][: 1 + is_both]
        groups.append(
            [Recipe(name, trick.level, partial(_play_trick, name, trick, x)) for x in endings]
        )
    in_turn = chain.from_iterable(zip_longest(*groups))
    return [recipe for recipe in in_turn if recipe and recipe.level in levels]


def in_turns(
    role: Role, ports: list[str], shard: tuple[int, int], turns_of: Callable[[str], int] | None
) -> Iterator[int]:
    """A number is always one case. A port that is added on the way begins at its first."""
    every, (index, shards) = PORTS[role], shard
    turns = dict.fromkeys(every, index - 1)

    def is_due(port: str) -> bool:
        return port in ports and (turns_of is None or turns[port] < turns_of(port))

    while any(map(is_due, every)):
        for port in filter(is_due, every):
            yield turns[port] * len(every) + every.index(port)
            turns[port] += shards


class Catalogue(NamedTuple):
    role: Role
    seed: int
    levels: tuple[Level, ...] = LEVELS
    symbol: str = "ABC"

    def numbers(
        self, ports: list[str], shard: tuple[int, int], *, ends: bool = False
    ) -> Iterator[int]:
        """If it `ends`, it does so once each port has had every recipe, and some mixtures."""

        def turns(port: str) -> int:
            return len(recipes(self.role, port, self.levels)) + MIXTURES // len(ports)

        return in_turns(self.role, ports, shard, turns if ends else None)

    def case(self, number: int) -> FuzzCase:
        turn, place = divmod(number, len(PORTS[self.role]))
        port = PORTS[self.role][place]
        s = ScriptBuilder(self.role, port, Random(f"{self.seed} {number}"), number, self.symbol)
        known = recipes(self.role, port, self.levels)
        if turn < len(known):
            chosen = [known[turn]]
        else:  # Then mixtures, mildest first, since the other side may hang up at the worst.
            chosen = [s.pick(known) for _ in range(1 + s.below(MIXED_MAX))]
            chosen += [known[0]] * (self.role == "gateway")
            chosen.sort(key=lambda recipe: LEVELS.index(recipe.level))
        finish = stories.begin(s, all(recipe.may_halt for recipe in chosen))
        for recipe in chosen:
            if not (port == "glimpse" and s.is_ended):
                recipe.play(s)
        finish()
        return FuzzCase(number, port, [recipe.name for recipe in chosen], s.acts, s.states)
