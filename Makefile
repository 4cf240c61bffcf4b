# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST = -m pytest --numprocesses auto --dist loadgroup
# The tests already use every core, and idle BLAS threads would spin beside them.
test test-manual test-oldest: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-manual lint docs test-oldest bench

demo: $(VENV)/.core
	@$(BIN)/sm-fdx demo

# These start a new Python for each page and installation, and so have a target of their own.
MANUAL_TESTS = tests/test_manual.py tests/test_install.py

test: $(VENV)/.dev
	$(BIN)/python $(PYTEST) $(addprefix --ignore=,$(MANUAL_TESTS))

test-manual: $(VENV)/.dev
	$(BIN)/python $(PYTEST) $(MANUAL_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a link to nowhere, fails the build.
docs: $(VENV)/.dev
	rm -rf docs/generated build/html
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/html

# The quick tests, with every dependency at the lower bound that pyproject.toml gives it.
test-oldest: $(VENV)-oldest/.ready
	$(VENV)-oldest/bin/python $(PYTEST) -m "not slow"

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

# The installer speaks only if it fails.
$(VENV)/.core: pyproject.toml | $(BIN)/python
	@$(INSTALL) --editable . >$@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@

$(VENV)-oldest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -oE '"[a-z][]a-z,[-]*>=[0-9.]+"' pyproject.toml | grep -v hatchling \
		| sed -E 's/"//g; s/\[.*\]//; s/>=/==/' > $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(@D)/pins.txt --editable ".[test-oldest]"
	touch $@
