# `make demo` and `make test` need only Python 3.11 to 3.13: they build the environment first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

FOLDERS := core recordings pipeline export sim train cli benchmarks
C_FILES = $(shell git ls-files --cached --others --exclude-standard '*.c' '*.h' '*.cc' ':!tests/stored')

.PHONY: demo test lint types format bench clean

demo: $(VENV)/train.stamp
	$(BIN)/implantc demo -o demo

test: $(VENV)/dev.stamp
	$(BIN)/pytest -n auto --dist loadfile

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	@# import-linter can't see through an editable install either, so it gets the links of `types`.
	PYTHONPATH=build/links $(BIN)/lint-imports --no-logo --no-cache

types: $(VENV)/dev.stamp
	$(BIN)/python .ci/check_types.py $(FOLDERS)

format: $(VENV)/dev.stamp
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

bench: $(VENV)/train.stamp
	$(BIN)/python benchmarks/networks.py

clean:
	rm -rf build demo *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/train.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[train]'
	touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[train,keras,cluster,dev]'
	touch $@ $(VENV)/train.stamp
