PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example test benchmark

example: $(VENV)/installed
	$(BIN)/python examples/macro_scenarios.py

test: $(VENV)/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto

benchmark: $(VENV)/installed-bench
	$(BIN)/python benchmarks/sampling.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
