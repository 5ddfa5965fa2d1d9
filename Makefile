PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo install test lint format clean

demo: $(VENV)/.run
	$(BIN)/haltcross demo

install: $(VENV)/.run

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4

# mypy and import-linter need a folder that is named after the package.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@set -e; folder=$$(mktemp -d); trap 'rm -r "$$folder"' EXIT; \
	ln -s "$(CURDIR)" "$$folder/haltcross"; cd "$$folder"; \
	"$(BIN)/mypy" --config-file haltcross/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" -p haltcross; \
	cp haltcross/pyproject.toml .; "$(BIN)/lint-imports" --no-cache --no-logo

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf $(VENV) build *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
