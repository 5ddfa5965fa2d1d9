"""Mechanical mutants of the reference client: cosmic-ray's operators, and a deleted statement."""

import importlib
import sys
from functools import cache
from importlib.machinery import SourceFileLoader
from random import Random
from typing import NamedTuple

import parso
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes
from cosmic_ray.mutating import mutate_code

from support.needs import CHECKOUT

FILES = (
    "tools/client/adapter.py", "tools/client/blotter.py", "tools/client/client.py",
    "tools/client/feed_handler.py", "tools/client/resuming.py", "tools/client/order_entry.py",
    "tools/client/requests.py", "tools/client/feed_book.py", "protocol/ouch.py",
    "tools/client/soup_client.py", "protocol/mold/receiver.py",
)  # fmt: skip
PACKAGES = "haltcross.tools.client", "haltcross.protocol.mold"  # They import from those files.
DELETED = "deleted"


class Mutant(NamedTuple):
    """One change to one file of the client: an operator, applied at its nth occurrence."""

    file: str
    line: int
    lines: range  # Of the statement that it is in
    operator: str
    occurrence: int

    def source(self):
        """Return the text of the file with the change made."""
        code = (CHECKOUT / self.file).read_text()
        if self.operator != DELETED:
            return mutate_code(code, _operators()[self.operator], self.occurrence)
        tree = parso.parse(code)
        statement = list(_deletable(tree))[self.occurrence]
        statement.children[:] = [parso.parse(statement.get_first_leaf().prefix + "pass\n")]
        return tree.get_code()

    def change(self):
        """Describe the change, as its place and the first line that differs, before and after."""
        before = (CHECKOUT / self.file).read_text().splitlines()
        after = self.source().splitlines()
        old, new = next(pair for pair in zip(before, after, strict=False) if pair[0] != pair[1])
        return f"{self.file}:{self.line}: {old.strip()}  ->  {new.strip()}"


@cache
def _operators():
    """Return cosmic-ray's operators that need no arguments, by name."""
    kinds = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    return {name: kind() for name, kind in kinds.items() if not kind.arguments()}


def _deletable(tree):
    """Yield the simple statements inside functions, apart from docstrings."""
    for node in ast_nodes(tree):
        is_statement = node.type == "simple_stmt" and node.children[0].type != "string"
        if is_statement and node.search_ancestor("funcdef"):
            yield node


def _is_annotation(node):
    """Return whether a node is part of a type annotation, which never runs."""
    while node.parent:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and node.parent.type in ("tfpdef", "annassign")):
            return True
        node = node.parent
    return False


def _statement_lines(node):
    """Return the line numbers of the simple statement that holds a node, or else the node's own."""
    statement = node if node.type == "simple_stmt" else node.search_ancestor("simple_stmt")
    if statement is None:  # As in the head of an `if` or a `for`
        return range(node.start_pos[0], node.start_pos[0] + 1)
    return range(statement.start_pos[0], statement.end_pos[0])


def _mutation_sites(tree):
    """Yield each possible mutation's operator, occurrence number, node, and (line, column)."""
    for occurrence, node in enumerate(_deletable(tree)):
        yield DELETED, occurrence, node, node.start_pos
    for name, operator in _operators().items():
        occurrence = 0
        for node in ast_nodes(tree):
            for position, _ in operator.mutation_positions(node):
                yield name, occurrence, node, position
                occurrence += 1


def every_mutant(seed):
    """Return every mutant of the client, in an order that the seed decides."""
    mutants_by_site = {}
    for file in FILES:
        tree = parso.parse((CHECKOUT / file).read_text())
        for operator, occurrence, node, position in _mutation_sites(tree):
            if not _is_annotation(node):
                mutant = Mutant(file, position[0], _statement_lines(node), operator, occurrence)
                mutants_by_site.setdefault((file, position, operator == DELETED), []).append(mutant)
    rng = Random(seed)
    ranked = []
    for mutants in mutants_by_site.values():
        rng.shuffle(mutants)
        ranked += [(rng.random(), mutant) for mutant in mutants]
    return [mutant for _, mutant in sorted(ranked, key=lambda pair: pair[0])]


def _module_name(file):
    return "haltcross." + file.removesuffix(".py").replace("/", ".")


def load_client(file=None, source=None):
    """Import a fresh copy of the client, with `source` in place of `file`. Return its adapter.

    Modules that were imported earlier, such as certification's, keep the unchanged copy.
    """
    for name in (*map(_module_name, FILES), *PACKAGES):
        sys.modules.pop(name, None)
    del sys.modules["haltcross.protocol"].mold
    original_get_code = SourceFileLoader.get_code

    def get_code(loader, name):
        if file and name == _module_name(file):
            return compile(source, loader.path, "exec")
        return original_get_code(loader, name)

    SourceFileLoader.get_code = get_code
    try:
        return importlib.import_module("haltcross.tools.client.adapter")
    finally:
        SourceFileLoader.get_code = original_get_code
