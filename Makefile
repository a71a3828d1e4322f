PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Byte-compiling every module of every dependency would double the time to install.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile

.PHONY: demo test

demo: $(VENV)/installed
	$(BIN)/nclbf run examples/linear.toml -o nclbf-out

test: $(VENV)/installed-for-tests
	$(BIN)/pytest -q -n auto
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/installed-for-tests: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[test]"
	touch $@ $(VENV)/installed
