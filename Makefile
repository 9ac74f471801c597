PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-lowest torch lint docs wheel-check bench

demo: $(VENV)/.base
	$(BIN)/irm demo

# One process for each core, and so one BLAS thread for each. Tests that start Python anew need
# the bytecode cache.
TEST_ENV = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
PYTEST = -m pytest -q -rfEs -n auto --maxprocesses 8 --dist worksteal

test: $(VENV)/.dev
	$(TEST_ENV) $(BIN)/python $(PYTEST) -m 'not slow'

# What `test` leaves out: the long runs, and the further cases of its sweeps.
test-slow: $(VENV)/.dev
	$(TEST_ENV) $(BIN)/python $(PYTEST) -m slow

# The tests on the lowest versions that pyproject.toml allows. Those left out are runs of the
# solvers, which call little of other libraries that the rest do not.
SOLVER_TESTS = directions methods run stopping test_docs.py test_experiments.py test_rules.py

test-lowest: $(LOWEST)/.test
	$(TEST_ENV) $(LOWEST)/bin/python $(PYTEST) $(SOLVER_TESTS:%=--ignore=tests/%)

# PyTorch is a large download, so `test` skips the tests of its helper until this has run.
torch: $(VENV)/.torch

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# The demo from a built wheel, in an empty environment outside the checkout.
wheel-check: $(VENV)/.dev
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/python -m build --outdir "$$scratch" . >/dev/null && \
	$(BIN)/python -m venv "$$scratch/env" && cd "$$scratch" && \
	env/bin/python -m pip install -q ./*.whl && env/bin/irm demo

bench: $(VENV)/.bench
	$(BIN)/python -m experiments.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(LOWEST)/.test: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/constraints.txt -e '.[test]'
	touch $@

$(VENV)/.torch: Makefile | $(BIN)/python
	$(BIN)/python -m pip install -q torch==2.13.0
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
