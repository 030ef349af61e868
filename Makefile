PYTHON ?= python3
BIN := .venv/bin

# A strict editable install links each file, so it is redone when the list of files changes.
SOURCES := $(sort $(shell find agents basics comms grid scenarios simulation -type f -not -path '*/__pycache__/*'))
INSTALLED := .venv/installed-$(firstword $(shell echo $(SOURCES) | cksum))
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --config-settings editable_mode=strict -e

.PHONY: run test lint docs benchmarks clean

run: $(INSTALLED)
	$(BIN)/loadside run paper --set engine=simpy --out results/paper

test: lint docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p loadside
	$(BIN)/lint-imports --no-cache

docs: $(INSTALLED)
	$(BIN)/mkdocs build

benchmarks: $(INSTALLED)
	$(INSTALL) '.[benchmarks]'
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

clean:
	rm -rf .venv build *.egg-info

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) '.[dev]'
	rm -f .venv/installed-*
	touch $@
