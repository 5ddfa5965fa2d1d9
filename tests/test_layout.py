"""The shape of the source, where import-linter's layers do not reach."""

import ast
import re
from graphlib import CycleError, TopologicalSorter

from support.needs import CHECKOUT

TOPS = "engine", "gateway", "protocol", "tools"


def import_graph():
    """Type-only imports, and those inside functions, count too."""
    paths = (path.relative_to(CHECKOUT) for top in TOPS for path in (CHECKOUT / top).rglob("*.py"))
    files = {
        (*path.parent.parts, path.stem)[: -1 if path.stem == "__init__" else None]: path
        for path in paths
    }
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse((CHECKOUT / path).read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = path.parts[: -node.level] + tuple(
                    filter(None, (node.module or "").split("."))
                )
                named = ((*source, alias.name) for alias in node.names)
                graph[module] |= {each if each in files else source for each in named}
    return {module: imports & files.keys() - {module} for module, imports in graph.items()}


def circles(graph):
    """Merges each cycle into one node until none is left."""
    group = {module: frozenset([module]) for module in graph}
    while True:
        merged = {
            each: {group[y] for x in each for y in graph[x]} - {each} for each in group.values()
        }
        try:
            TopologicalSorter(merged).prepare()
        except CycleError as error:
            circle = frozenset().union(*error.args[1])
            group |= dict.fromkeys(circle, circle)
        else:
            return [each for each in merged if len(each) > 1]


def test_circles_that_share_a_file_count_as_one():
    assert circles({"a": {"b"}, "b": {"a", "c"}, "c": {"b", "d"}, "d": set()}) == [set("abc")]


def test_no_circle_of_imports_has_more_than_four_files():
    graph = import_graph()
    assert ("engine", "orders") in graph["engine", "book"]
    assert [sorted(each) for each in circles(graph) if len(each) > 4] == []


def test_every_path_in_the_architecture_page_exists():
    text = (CHECKOUT / "docs/architecture.md").read_text()
    paths = re.findall(rf"`((?:{'|'.join(TOPS)}|tests|fixtures)/[^`]*)`", text)
    assert len(paths) > 30
    assert [path for path in paths if not (CHECKOUT / path).exists()] == []
