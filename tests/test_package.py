"""The package works away from its checkout."""

import shutil
import subprocess
import sys
import tomllib
import venv

import pytest

from support.needs import CHECKOUT, program
from support.process import environment

SOURCE_FOLDERS = ["engine", "fixtures", "gateway", "protocol", "tools"]


def run(*words, cwd):
    result = subprocess.run(words, cwd=cwd, env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_list_of_packages_is_complete():
    tops = [path.parent for path in CHECKOUT.glob("*/__init__.py")]
    assert sorted(top.name for top in tops) == SOURCE_FOLDERS
    folders = {path.parent.relative_to(CHECKOUT) for top in tops for path in top.rglob("*.py")}
    found = ["haltcross", *(".".join(["haltcross", *folder.parts]) for folder in folders)]
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    assert sorted(project["tool"]["setuptools"]["packages"]) == sorted(found)


@pytest.mark.long
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    """One test, so that both share the environment's dependencies even under xdist."""
    git, source, fresh = program("git"), tmp_path / "source", tmp_path / "fresh"
    for name in SOURCE_FOLDERS:  # A copy, because a build leaves files behind.
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in "__init__.py", "__main__.py", "py.typed", "pyproject.toml", "README.md":
        shutil.copy(CHECKOUT / name, source)
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in ["init"], ["add", "."], ["commit", "-m", "Copy"]:
        run(git, *settings, *words, cwd=source)
    venv.create(fresh, symlinks=True)

    def pip(*words):
        run(sys.executable, "-m", "pip", "--python", fresh / "bin/python", *words, cwd=tmp_path)

    pip("wheel", "--no-deps", source)
    [wheel] = tmp_path.glob("*.whl")
    for origin in wheel, f"git+{source.as_uri()}":
        pip("install", "--no-compile", origin)
        assert "1,000 shares at $122.00" in run(fresh / "bin/haltcross", "demo", cwd=tmp_path)
        pip("uninstall", "--yes", "haltcross")
