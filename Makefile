PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo serve test test-slow test-long compile lint benchmarks install install-dev

demo: install
	$(BIN)/seedbed demo $(ARGS)

serve: install
	exec $(BIN)/seedbed serve $(ARGS)

test: compile
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

# These spend much of their time waiting for other processes.
test-slow: compile
	$(BIN)/python -m pytest -q -n 3 --dist loadgroup -m 'slow and not long' $(ARGS)

test-long: compile
	$(BIN)/python -m pytest -q -n 2 -m long $(ARGS)

# Once, and not in each process that the tests start.
compile: install-dev
	$(BIN)/python -m compileall -q app workers migrations
	$(BIN)/python -c 'from app.engine.warmup import warm_up; warm_up()'

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install
	$(INSTALL) --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks $(ARGS)

install: $(VENV)/.installed

install-dev: $(VENV)/.installed-dev

$(BIN)/pip:
	@$(PYTHON) .ci/check_platform.py
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.installed
