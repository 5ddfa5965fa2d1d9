"""What `import haltcross` gives, and what it does not load."""

import ast
import subprocess
import sys
import tomllib
from importlib import import_module
from inspect import getdoc

import pytest

import haltcross as package
from support.docs import text
from support.needs import CHECKOUT
from support.process import environment


def output_of(code, folder):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment(), text=True, timeout=120)


def test_importing_the_package_and_listing_its_names_loads_nothing_else(tmp_path):
    code = "import sys, haltcross; dir(haltcross); print(*sys.modules)"
    heavy = "haltcross", "trio", "construct", "msgspec", "importlib.metadata"
    loaded = output_of(code, tmp_path).split()
    assert [name for name in loaded if name.startswith(heavy)] == ["haltcross"]


@pytest.mark.parametrize("name", ["run_exchange", "open_exchange", "open_client", "Endpoints"])
def test_a_public_name_can_be_the_first_one_imported(tmp_path, name):
    assert (
        output_of(f"from haltcross import {name}; print({name}.__name__)", tmp_path) == f"{name}\n"
    )


def test_dir_lists_the_public_names_and_no_helpers():
    assert set(package.__all__) <= set(dir(package))
    assert [name for name in dir(package) if name not in package.__all__ and name[:2] != "__"] == []


def test_type_checkers_see_the_same_objects_as_programs_do():
    imported = {}
    for node in ast.walk(ast.parse((CHECKOUT / "__init__.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = import_module(f"haltcross.{node.module}")
            imported |= {alias.name: getattr(module, alias.name) for alias in node.names}
    names = [name for name in package.__all__ if name != "__version__"]
    assert imported == {name: getattr(package, name) for name in names}


@pytest.mark.parametrize("name", package.__all__)
def test_each_public_name_is_in_the_manual_and_has_a_docstring(name):
    assert f"`{name}" in text("python.md")
    assert getdoc(getattr(package, name))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="module 'haltcross' has no attribute 'nosuch'"):
        _ = package.nosuch


def test_the_version_is_the_projects():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    assert package.__version__ == project["project"]["version"]


@pytest.mark.parametrize(
    "path",
    [
        "tools.blocking.run_exchange",
        "tools.embedded.open_exchange",
        "tools.client.open_client",
        "tools.client.Client",
        "tools.client.Order",
        "engine.errors.CommandError",
    ],
)
def test_a_released_import_path_gives_the_same_object(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(f"haltcross.{module}"), name) is getattr(package, name)


def test_the_fixture_says_how_to_reach_a_name_of_the_package_that_it_hides(haltcross):
    with pytest.raises(AttributeError, match="from haltcross import CommandError"):
        _ = haltcross.CommandError
