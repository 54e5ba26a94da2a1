PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint benchmark-check clean

demo: $(VENV)/.installed
	flowsparse solve flowsparse/datasets/town.inp

test: $(VENV)/.test
	pytest

lint: $(VENV)/.lint
	ruff check .
	ruff format --check .
	cython-lint $$(find flowsparse -name '*.pyx' -o -name '*.pxd')
	mypy

# An editable install recompiles on import, so its build tools live in the environment.
$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet meson-python ninja Cython numpy scipy
	$(BIN)/pip install --quiet --no-build-isolation --editable . --config-settings=build-dir=$(VENV)/build
	touch $@

$(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --no-build-isolation --editable '.[$*]' --config-settings=build-dir=$(VENV)/build
	touch $@

clean:
	rm -rf $(VENV) build dist
