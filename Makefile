PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo serve test test-slow lint benchmarks install install-dev

demo: install
	$(BIN)/seedbed demo $(ARGS)

serve: install
	exec $(BIN)/seedbed serve $(ARGS)

test: install-dev
	$(BIN)/python -c 'from app.engine.warmup import warm_up; warm_up()'
	$(BIN)/python -m pytest -q -n 2 $(ARGS)

test-slow: install-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m slow $(ARGS)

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
