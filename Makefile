PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install test quick lint bench

demo: install
	$(BIN)/python -m evaluator.run

install: .venv/.installed

# In the order of the files, so that the slow cluster tests start first.
test: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

# For everyday work: what needs no Ray, no browser and no long search.
QUICK := tests/promises/test_surface.py tests/prnu_core/imaging tests/prnu_core/cameras \
	tests/prnu_core/runtime tests/evaluator/datasets tests/evaluator/statistics prnu_core

quick: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --quiet -k "not covers" $(QUICK) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: install
	$(BIN)/python -m evaluator.bench $(ARGS)

# torch goes first, so that no other package pulls in a different build of it.
.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) --editable '.[dev]'
	touch $@
