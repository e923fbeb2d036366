PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo check test lint docs reference setup

demo: setup
	$(BIN)/edgetwin train

check: lint
	$(PYTEST) -m "not ray and not slow"

test: setup
	$(PYTEST)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

reference: setup
	$(BIN)/python -m tools.reference

setup: .venv/installed

# The install records the version, which __init__.py holds.
.venv/installed: pyproject.toml constraints.txt edgetwin/__init__.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
