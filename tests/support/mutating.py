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
PACKAGES = "haltcross.tools.client", "haltcross.protocol.mold"  # They hold names from those files.
DELETED = "deleted"


class Mutant(NamedTuple):
    file: str
    line: int
    lines: range  # Of the statement that it is in
    operator: str
    occurrence: int

    def source(self):
        code = (CHECKOUT / self.file).read_text()
        if self.operator != DELETED:
            return mutate_code(code, _operators()[self.operator], self.occurrence)
        tree = parso.parse(code)
        statement = list(_deletable(tree))[self.occurrence]
        statement.children[:] = [parso.parse(statement.get_first_leaf().prefix + "pass\n")]
        return tree.get_code()

    def change(self):
        before, after = (CHECKOUT / self.file).read_text().splitlines(), self.source().splitlines()
        old, new = next(pair for pair in zip(before, after, strict=False) if pair[0] != pair[1])
        return f"{self.file}:{self.line}: {old.strip()}  ->  {new.strip()}"


@cache
def _operators():
    kinds = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    return {name: kind() for name, kind in kinds.items() if not kind.arguments()}


def _deletable(tree):
    for node in ast_nodes(tree):
        is_statement = node.type == "simple_stmt" and node.children[0].type != "string"
        if is_statement and node.search_ancestor("funcdef"):
            yield node


def _is_annotation(node):
    while node.parent:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and node.parent.type in ("tfpdef", "annassign")):
            return True
        node = node.parent
    return False


def _statement_lines(node):
    whole = node if node.type == "simple_stmt" else node.search_ancestor("simple_stmt") or node
    first = whole.start_pos[0]
    return range(first, whole.end_pos[0] if whole.type == "simple_stmt" else first + 1)


def every_mutant(seed):
    """In a seeded order."""
    places = {}
    for file in FILES:
        tree = parso.parse((CHECKOUT / file).read_text())
        found = [(DELETED, n, node, node.start_pos) for n, node in enumerate(_deletable(tree))]
        for name, operator in _operators().items():
            spots = ((x, at) for x in ast_nodes(tree) for at, _ in operator.mutation_positions(x))
            found += [(name, n, node, at) for n, (node, at) in enumerate(spots)]
        for name, n, node, at in found:
            if not _is_annotation(node):
                mutant = Mutant(file, at[0], _statement_lines(node), name, n)
                places.setdefault((file, at, name == DELETED), []).append(mutant)
    chance, ranked = Random(seed), []
    for mutants in places.values():
        chance.shuffle(mutants)
        ranked += [(chance.random(), mutant) for mutant in mutants]
    return [mutant for _, mutant in sorted(ranked, key=lambda each: each[0])]


def load_client(file=None, source=None):
    """A second copy of the client's modules, so that the examiner keeps the true ones."""
    for name in (*(f"haltcross.{each[:-3].replace('/', '.')}" for each in FILES), *PACKAGES):
        sys.modules.pop(name, None)
    del sys.modules["haltcross.protocol"].mold
    true = SourceFileLoader.get_code

    def get_code(loader, name):
        if file and name == f"haltcross.{file[:-3].replace('/', '.')}":
            return compile(source, loader.path, "exec")
        return true(loader, name)

    SourceFileLoader.get_code = get_code
    try:
        return importlib.import_module("haltcross.tools.client.adapter")
    finally:
        SourceFileLoader.get_code = true
