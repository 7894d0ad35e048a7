# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard hawkesreg/*/*.pyx hawkesreg/*/*.pxd hawkesreg/*/*.h)

.PHONY: demo test lint bench paper clean

demo: $(VENV)/built
	$(BIN)/python examples/ridgecrest.py

test: $(VENV)/with-dev
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(wildcard hawkesreg/*/*.pyx hawkesreg/*/*.pxd)

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.cycles

# PAPER=--quick for a short run; see --help.
paper: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.paper $(PAPER)

clean:
	rm -rf $(VENV) build dist *.egg-info hawkesreg/*/*.so hawkesreg/*/_*.c

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/with-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@ $(VENV)/built
