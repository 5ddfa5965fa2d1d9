PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
WRITE_BYTECODE := $(BIN)/python -m compileall -q __init__.py __main__.py engine fixtures gateway protocol tools
SCANNER_SOURCES := $(wildcard protocol/captures/scanner/*.[ch])

.PHONY: demo install test test-long test-pure test-sanitized bench fuzz soak mutants lint reference format clean

demo: $(VENV)/.run
	$(BIN)/haltcross demo

install: $(VENV)/.run

# Six workers even on two cores, since many tests wait on another process. Those processes
# would each compile the source again where Python is told to write no bytecode.
test: $(VENV)/.test
	$(WRITE_BYTECODE)
	$(BIN)/pytest -q -n 6 --dist worksteal -m "not long"

# Whole runs of certify, the fuzzers, the walkthrough and an install, and the longest sweeps. CI runs these too.
test-long: $(VENV)/.test
	$(BIN)/pytest -q -n 3 --dist worksteal -m long

# The tests of captures again, as on a machine with no compiler. CI runs these too.
test-pure: $(VENV)/.test
	HALTCROSS_PURE_PYTHON=1 $(BIN)/pytest -q -n 4 --dist worksteal tests/*/captures

# The scanner's tests under AddressSanitizer and UBSan, which need gcc. CI runs these too.
# The build leaves out the sanitizers' libraries, since atheris must bring its own.
SANITIZED_BUILD := build/sanitized/_compiled.abi3.so
SANITIZER_SETTINGS := ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=tests
test-sanitized: $(VENV)/.test $(SANITIZED_BUILD)
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libubsan.so)" \
	$(SANITIZER_SETTINGS) $(BIN)/pytest -q -n 2 --capture=sys -p support.sanitized \
	tests/*/captures/test_scanner*.py tests/gateway/captures/test_spool.py tests/gateway/captures/test_pace.py

$(SANITIZED_BUILD): $(SCANNER_SOURCES) | $(VENV)/pyvenv.cfg
	mkdir -p $(@D)
	gcc -std=c11 -O1 -g -Wall -Wextra -Wconversion -Wno-unused-parameter -Werror \
	-fsanitize=address,undefined -fno-sanitize-recover=all -nodefaultlibs -shared -fPIC \
	-o $@ $(filter %.c,$^) \
	-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

bench: $(VENV)/.bench $(VENV)/peers
	$(WRITE_BYTECODE)
	$(BIN)/python -m haltcross.tools.bench $(ONLY)

# The long runs, of which `make test` has a slice.
FUZZ_SECONDS ?= 120
fuzz: $(VENV)/.fuzz $(SANITIZED_BUILD)
	LD_PRELOAD="$$($(BIN)/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so" \
	$(SANITIZER_SETTINGS) $(BIN)/python -m support.fuzz_targets scanner build/fuzz/scanner \
	-max_total_time=$(FUZZ_SECONDS) -timeout=10 -detect_leaks=0
	@set -e; for target in codecs captures journal scenarios cases symbols; do \
	PYTHONPATH=tests $(BIN)/python -m support.fuzz_targets $$target build/fuzz/$$target \
	-max_total_time=$(FUZZ_SECONDS) -timeout=10; done
	$(BIN)/haltcross fuzz gateway --cases 30000 --report build/fuzz/gateway

# Kills the exchange under load, and checks that no message that a client saw is lost or changed.
KILLS ?= 1000
soak: $(VENV)/.test
	$(WRITE_BYTECODE)
	PYTHONPATH=tests $(BIN)/python -m support.soak --kills $(KILLS)

# Certifies mechanical mutants of the reference client. Another SEED draws a fresh sample.
SEED ?= 1
mutants: $(VENV)/.mutants
	PYTHONPATH=tests $(BIN)/python -m support.mutants --seed $(SEED)

# mypy and import-linter need a folder that is named after the package.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(SCANNER_SOURCES)
	@set -e; folder=$$(mktemp -d); trap 'rm -r "$$folder"' EXIT; \
	ln -s "$(CURDIR)" "$$folder/haltcross"; cd "$$folder"; \
	"$(BIN)/mypy" --config-file haltcross/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" -p haltcross; \
	cp haltcross/pyproject.toml .; "$(BIN)/lint-imports" --no-cache --no-logo

# The manual's message reference comes from the layouts, and the exchanges' methods from the commands.
reference: $(VENV)/.run
	$(BIN)/python -m haltcross.tools.reference.pages docs
	$(BIN)/python -m haltcross.tools.command_methods_generator tools/command_methods.py

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(SCANNER_SOURCES)

clean:
	rm -rf $(VENV) build *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
	rm -f protocol/captures/scanner/*.so

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

# The peers get a folder of their own, because itchfeed uses itchcpp's parser wherever it finds it.
$(VENV)/peers: | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --target $@ \
	'itch-book>=0.2,<1' 'itchcpp>=1.6,<2'

$(VENV)/.run: pyproject.toml setup.py $(SCANNER_SOURCES) | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.fuzz $(VENV)/.mutants: $(VENV)/.%: \
		pyproject.toml setup.py $(SCANNER_SOURCES) | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
