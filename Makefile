# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(wildcard hawkesreg/*/*.pyx hawkesreg/*/*.pxd)
BUILD_INPUTS := pyproject.toml setup.py $(CYTHON) $(wildcard hawkesreg/*/*.h)

.PHONY: demo test lint docs tutorial wheel sanitize bench paper clean
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/built
	$(BIN)/python examples/ridgecrest.py

test: $(VENV)/with-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)

docs: $(VENV)/with-dev
	$(BIN)/python -m sphinx --fail-on-warning --quiet docs build/docs

tutorial: $(VENV)/with-dev
	$(BIN)/python scripts/refresh_tutorial.py

wheel:
	PYTHON=$(PYTHON) scripts/check-wheel

sanitize: $(VENV)/with-dev
	PYTHON=$(abspath $(BIN))/python scripts/sanitize

bench: $(VENV)/with-bench
	for name in speed likelihood scale low_rank hidden files cluster accuracy coverage calibration cycles \
			link_calibration etas; do \
		$(BIN)/python -m benchmarks.$$name || exit; \
	done

# PAPER=--quick for a short run; see --help.
paper: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.paper $(PAPER)

clean:
	rm -rf $(VENV) build dist *.egg-info hawkesreg/*/*.so hawkesreg/*/_*.c

$(BIN)/python:
	$(PYTHON) -m venv --upgrade-deps $(VENV)

$(VENV)/built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/built
