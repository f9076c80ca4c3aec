PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install install-dev test quick newest lint bench cluster

demo: install
	$(BIN)/python -m evaluator.run

install: .venv/.installed

install-dev: .venv/.installed-dev

# In the order of the files, so that the slow cluster tests start first. They start many processes,
# each of which would compile the packages anew where Python is told to write no bytecode.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q prnu_core evaluator
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

# For everyday work: what needs no Ray, no browser and no long search.
QUICK := tests/promises/test_surface.py tests/prnu_core/imaging tests/prnu_core/cameras \
	tests/prnu_core/runtime tests/evaluator/datasets tests/evaluator/statistics prnu_core

quick: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --quiet -k "not covers" $(QUICK) $(ARGS)

# The readers on the newest Python, with the newest libraries that pyproject.toml admits. They
# need no torch, so this takes a minute. Without the real clips it fails, where `make test` skips.
NEWEST := .venv/newest
READERS := av|imagecodecs|lazy-loader|numpy|opencv-contrib-python-headless|pillow|pillow-heif|pytest
READER_TESTS := $(addprefix tests/prnu_core/media/,test_media.py test_odd_files.py test_ordinary_files.py test_real_files.py)

newest:
	@test -d ../shared/data/clips || { echo "needs the real clips in ../shared/data/clips"; exit 1; }
	test -x $(NEWEST)/bin/pip || $(NEWEST_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --no-compile \
		$$(grep -oE '"($(READERS))[<>=][^"]*"' pyproject.toml | tr -d '"')
	$(NEWEST)/bin/python -c "import av, sys; print('Python', sys.version, 'with PyAV', av.__version__)"
	$(NEWEST)/bin/python -m pytest --noconftest $(READER_TESTS) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: install
	$(BIN)/python -m evaluator.bench $(ARGS)

cluster: install
	cp README.md constraints.txt pyproject.toml cluster/
	$(BIN)/ray up cluster.yaml $(ARGS)

# torch goes first, so that no other package pulls in a different build of it.
.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) --editable '.[dev]'
	touch $@
