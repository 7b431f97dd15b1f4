PYTHON ?= python3
BIN := .venv/bin

# The tests start many interpreters. Each module is compiled at its first use, and then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: live demo test quick lint

live: .venv/.installed
	$(BIN)/hydroml demo --live

demo: .venv/.installed
	$(BIN)/hydroml demo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

quick: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers auto
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@ .venv/.installed
