PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDER = $(if $(DATA),--data $(DATA))
NEWEST_PYTHON ?= python3.13

.PHONY: demo test test-slow test-bounds test-lowest test-newest test-install docs lint bench bench-growth bench-mixing reproduce dist

demo: $(VENV)/.core
	$(BIN)/dpgm demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m slow

test-bounds: test-lowest test-newest

test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/constraints.txt -e ".[dev]"
	.venv-lowest/bin/pytest -n 2 --dist loadfile $(ARGS)

test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install -q -e ".[dev]"
	.venv-newest/bin/pytest -n 2 --dist loadfile $(ARGS)

test-install: $(VENV)/.dev
	bash .ci/install $(PYTHON) $(BIN)/python

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed $(FOLDER) $(ARGS)

bench-growth: $(VENV)/.core
	$(BIN)/python -m benchmarks.growth $(ARGS)

bench-mixing: $(VENV)/.core
	$(BIN)/python -m benchmarks.mixing $(FOLDER) $(ARGS)

reproduce: $(VENV)/.bench
	$(BIN)/python -m benchmarks.reproduce $(FOLDER) --out results $(ARGS)

dist: $(VENV)/.dev
	$(BIN)/python -m build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@
