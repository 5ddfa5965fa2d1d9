"""The numbered list of fuzz cases. Every kind of mutation comes before any kind comes twice.

The ports take turns: with five ports, cases 0 to 4 are the first case of each. A port's first
cases use one of its generators each, and all its later cases are random mixtures of them.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from functools import cache, partial
from itertools import zip_longest
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from ....protocol.message import Message, letter
from .acts import LEVELS, Act, Level
from .legal_sequences import add_opening, legal_sequences
from .mutations import MUTATIONS, add_mutated_messages
from .ports import CONTROL, PORTS, TestedSide, fuzzed_port, is_mold
from .script_builder import ScriptBuilder
from .transport import TransportMutation, transport_mutations

GENERATORS_PER_MIXTURE_MAX = 4
DEFAULT_MIXTURES = 100  # In a default run, after every generator has had a case of its own
TRADE_TYPES = "EPB"  # Executions, trades and their breaks, which a halted stock does not have


class CaseGenerator(NamedTuple):
    """Adds a case's main acts to a script: a legal sequence, or one mutation of one message."""

    name: str  # That of the sequence or the mutation, which many generators may share
    level: Level
    add_acts: Callable[[ScriptBuilder], None]
    may_halt: bool = True  # Its acts also make sense while the stock is not trading.


class FuzzCase(NamedTuple):
    """One numbered script, and what it covers."""

    number: int
    port: str
    acts: list[Act]
    mutations: Sequence[str] = ()  # The names of its generators
    states: Set[str] = frozenset()
    mutated_fields: Set[tuple[str, str]] = frozenset()  # Message types and field names


@cache
def case_generators(
    role: TestedSide, port: str, levels: tuple[Level, ...] = LEVELS
) -> list[CaseGenerator]:
    """Return the port's generators of those levels, in rounds that hold one of each name."""
    fuzzed_port(role, port)  # Raises if there are no cases for it.
    groups = []
    for name, add_acts in legal_sequences(role, port).items():
        groups.append([CaseGenerator(name, "legal", add_acts, may_halt=False)])
    for name in MUTATIONS:
        groups.append(list(_message_generators(role, port, name)))
    for name, mutation in transport_mutations(role, port).items():
        groups.append(_transport_generators(role, port, name, mutation))

    generators = []
    for one_of_each_group in zip_longest(*groups):
        for generator in one_of_each_group:
            if generator is not None and generator.level in levels:
                generators.append(generator)
    return generators


def _message_generators(role: TestedSide, port: str, name: str) -> Iterator[CaseGenerator]:
    """Yield the generators that apply the named mutation, for each message that it suits."""
    mutation = MUTATIONS[name]
    # This builder serves only to count the variants.
    scratch = ScriptBuilder(role, port, Random(0), case_number=0, symbol="ABC")
    for kind in scratch.classes.values():
        variant_count = len(list(mutation.variants(scratch, kind)))
        if mutation.may_cause_hang_up:
            for index in range(variant_count):
                yield _message_generator(name, kind, index)
        elif variant_count:
            yield _message_generator(name, kind, variant_index=None)


def _message_generator(name: str, kind: type[Message], variant_index: int | None) -> CaseGenerator:
    """Return the generator of one variant of a mutation, or of all if the index is None."""
    add_acts = partial(add_mutated_messages, name=name, kind=kind, variant_index=variant_index)
    may_halt = letter(kind) not in TRADE_TYPES
    return CaseGenerator(name, MUTATIONS[name].level, add_acts, may_halt)


def _transport_generators(
    role: TestedSide, port: str, name: str, mutation: TransportMutation
) -> list[CaseGenerator]:
    """Return generators that put the mutation amid other messages, or last, or one of each."""

    def generator(*, is_last: bool) -> CaseGenerator:
        add_acts = partial(_add_transport_mutation, name=name, mutation=mutation, is_last=is_last)
        return CaseGenerator(name, mutation.level, add_acts)

    if mutation.must_be_last:
        return [generator(is_last=True)]
    if role == "client" and mutation.level == "framing" and not is_mold(port):
        # A reader may run off the end of its buffer only if nothing follows the bad packet.
        return [generator(is_last=False), generator(is_last=True)]
    return [generator(is_last=False)]


def _add_transport_mutation(
    builder: ScriptBuilder, name: str, mutation: TransportMutation, is_last: bool
) -> None:
    """Add a plain order, the mutation's acts with its label, and then another unless `is_last`."""
    builder.add_orders(1)
    start = len(builder.acts)
    mutation.add_acts(builder)
    builder.acts[start:] = [
        replace(act, level=mutation.level, label=name) for act in builder.acts[start:]
    ]
    if is_last and builder.is_snapshot:
        builder.is_snapshot_ended = True
    if not is_last and not builder.is_snapshot_ended:
        builder.add_orders(1)


def case_numbers(
    role: TestedSide,
    ports: list[str],
    shard: tuple[int, int],
    cases_for_port: Callable[[str], int] | None,
) -> Iterator[int]:
    """Yield the numbers of one shard's cases, for each of `ports` in turn.

    `shard` is (I, N), for the Ith of N shares. The numbers never end if `cases_for_port` is None.
    The caller may change `ports` meanwhile: a port that is added begins at its first case.
    """
    for port in ports:
        if port != CONTROL:
            fuzzed_port(role, port)  # Raises if there are no cases for it.
    all_ports = PORTS[role]
    shard_number, shard_count = shard
    next_index = dict.fromkeys(all_ports, shard_number - 1)  # Among each port's own cases

    def has_cases_left(port: str) -> bool:
        if port not in ports:
            return False
        return cases_for_port is None or next_index[port] < cases_for_port(port)

    while any(has_cases_left(port) for port in all_ports):
        for place, port in enumerate(all_ports):
            if has_cases_left(port):
                yield next_index[port] * len(all_ports) + place
                next_index[port] += shard_count


class Catalogue(NamedTuple):
    """The endless list of cases that one seed gives, for a client or for any gateway."""

    role: TestedSide
    seed: int
    levels: tuple[Level, ...] = LEVELS
    symbol: str = "ABC"

    def numbers(
        self, ports: list[str], shard: tuple[int, int], *, ends: bool = False
    ) -> Iterator[int]:
        """Yield the numbers of the cases to run on these ports, as `case_numbers` does.

        With `ends`, stop once each port has had every generator and its share of the mixtures.
        Otherwise the numbers never end.
        """

        def cases_in_default_run(port: str) -> int:
            mixtures = DEFAULT_MIXTURES // len(ports)
            return len(case_generators(self.role, port, self.levels)) + mixtures

        return case_numbers(self.role, ports, shard, cases_in_default_run if ends else None)

    def case(self, number: int) -> FuzzCase:
        """Build the case of that number."""
        index, place = divmod(number, len(PORTS[self.role]))
        port = PORTS[self.role][place]
        random = Random(f"{self.seed} {number}")
        builder = ScriptBuilder(self.role, port, random, number, self.symbol)
        generators = case_generators(self.role, port, self.levels)
        chosen = [generators[index]] if index < len(generators) else _mixture(builder, generators)

        add_closing = add_opening(builder, all(generator.may_halt for generator in chosen))
        for generator in chosen:
            if not builder.is_snapshot_ended:
                generator.add_acts(builder)
        add_closing()
        names = [generator.name for generator in chosen]
        return FuzzCase(number, port, builder.acts, names, builder.states, builder.mutated_fields)


def _mixture(builder: ScriptBuilder, generators: list[CaseGenerator]) -> list[CaseGenerator]:
    """Pick a few generators. The mildest come first, since the worst may cause a hang-up."""
    count = 1 + builder.random_below(GENERATORS_PER_MIXTURE_MAX)
    chosen = [builder.pick(generators) for _ in range(count)]
    if builder.role == "gateway":
        chosen.append(generators[0])  # Busy trading, if legal input is among the levels
    return sorted(chosen, key=lambda generator: LEVELS.index(generator.level))
