PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

# The tests start many interpreters. Each module is compiled at its first use, and then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: live demo test quick lint lowest reference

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

# The tests with the lowest version of each dependency that pyproject.toml permits, in an environment of their own.
# TESTS chooses among them, as in: make lowest TESTS=tests/intake
lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest $(or $(TESTS),-n auto --maxprocesses 4 --dist worksteal)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--no-binary factor-analyzer --no-binary minisom --extra app --extra feeds --extra fleet --extra search \
		pyproject.toml -o $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --extra dev -c $(LOWEST)/lowest.txt \
		pyproject.toml -o $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile -c $(LOWEST)/versions.txt -e '.[dev]'
	touch $@

reference: .venv/.installed
	$(BIN)/python scripts/api_reference.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@ .venv/.installed
