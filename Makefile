# Each target sets up what it needs in .venv. Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test lowest lint docs bench pictures

demo: $(VENV)/.has-package
	$(BIN)/flowgraph demo

quick: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n auto -x --quick

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto -rs

lowest:
	PYTHON=$(PYTHON) .ci/lowest -n auto

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is at build/docs/index.html"

pictures: $(VENV)/.has-package
	$(BIN)/python docs/make_pictures.py

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scaling.py

$(VENV)/.has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
