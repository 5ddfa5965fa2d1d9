"""The package works away from its checkout."""

import gzip
import random
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest

from support.frames import blocks
from support.messy import clean_feed
from support.needs import CHECKOUT, program
from support.process import environment
from support.type_checking import check_user_programs

SOURCE_FOLDERS = ["engine", "fixtures", "gateway", "protocol", "tools"]


def run(*words, cwd, **variables):
    """Run a command that must succeed, and return its output."""
    result = subprocess.run(
        words, cwd=cwd, env=environment() | variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def copy_into_a_new_repository(source):
    """Commit a copy of the package's source, since a build leaves files behind."""
    git = program("git")
    for name in SOURCE_FOLDERS:
        shutil.copytree(
            CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("*.pyc", "*.so")
        )
    for name in "__init__.py", "__main__.py", "py.typed", "pyproject.toml", "setup.py", "README.md":
        shutil.copy(CHECKOUT / name, source)
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in ["init"], ["add", "."], ["commit", "-m", "Copy"]:
        run(git, *settings, *words, cwd=source)


def test_the_list_of_packages_is_complete():
    tops = [path.parent for path in CHECKOUT.glob("*/__init__.py")]
    assert sorted(top.name for top in tops) == SOURCE_FOLDERS
    folders = {path.parent.relative_to(CHECKOUT) for top in tops for path in top.rglob("*.py")}
    packages = ["haltcross", *(".".join(["haltcross", *folder.parts]) for folder in folders)]
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    assert sorted(project["tool"]["setuptools"]["packages"]) == sorted(packages)


@pytest.mark.long
def test_mypy_checks_a_users_program_against_the_source(tmp_path):
    (tmp_path / "haltcross").symlink_to(CHECKOUT)  # mypy needs a folder with the package's name.
    check_user_programs(tmp_path / "project", PYTHONPATH=str(tmp_path))


@pytest.mark.long
def test_an_install_from_a_wheel_or_a_git_url_runs_the_demo_and_has_types(tmp_path):
    """Each is tried with a compiler and without. One test does all, so they share dependencies."""
    capture = tmp_path / "capture"
    capture.write_bytes(gzip.compress(blocks(clean_feed(random.Random(1), 500))))
    fresh = tmp_path / "fresh"
    venv.create(fresh, symlinks=True)
    python = fresh / "bin/python"

    def pip(*words, **variables):
        run(sys.executable, "-m", "pip", "--python", python, *words, cwd=tmp_path, **variables)

    def haltcross(*words):
        return run(fresh / "bin/haltcross", *words, cwd=tmp_path, HALTCROSS_PURE_PYTHON="")

    decoded = set()
    # The first install has no compiler, which shows that no dependency needs one.
    for compiler, scanner in ("no-such-compiler", "Python"), (program("gcc").name, "compiled"):
        source = tmp_path / f"source-{scanner}"
        copy_into_a_new_repository(source)
        pip("wheel", "--no-deps", "--wheel-dir", source / "dist", source, CC=compiler)
        [wheel] = source.glob(f"dist/*-cp3{sys.version_info.minor}-abi3-*.whl")
        for origin in wheel, f"git+{source.as_uri()}":
            pip("install", "--no-compile", origin, CC=compiler)
            assert f"capture scanner: {scanner}" in haltcross("--version")
            assert "1,000 shares at $122.00" in haltcross("demo")
            decoded.add(haltcross("decode", capture, "--symbol", "ABC"))
            if origin == wheel and scanner == "compiled":
                pip("install", "--no-compile", "pytest")  # The manual's examples import it.
                check_user_programs(tmp_path / "project", "--python-executable", python)
            pip("uninstall", "--yes", "haltcross")
    [text] = decoded
    assert "stock=ABC" in text
