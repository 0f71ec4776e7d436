PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDER = $(if $(DATA),--data $(DATA))

.PHONY: demo test test-slow lint bench bench-growth bench-mixing reproduce dist

demo: $(VENV)/.core
	$(BIN)/dpgm demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m slow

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

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
