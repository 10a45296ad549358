PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: setup demo test lint bench campaign

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@sh scripts/make-venv.sh $(PYTHON) .venv
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the test tools: pytest, Hypothesis, Playwright, Dask, ruff, mypy and import-linter"
	$(INSTALL) --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/ems demo

test: .venv/installed-dev
	@sh scripts/install-test-servers.sh
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv-peers/installed: tests/benchmarks/peers.txt
	@sh scripts/make-venv.sh $(PYTHON) .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

# `make bench ONLY=planning` runs tests/benchmarks/bench_planning.py alone.
bench: .venv/installed-dev .venv-peers/installed
	@status=0; for file in tests/benchmarks/bench_$(or $(ONLY),*).py; do \
		$(BIN)/python -m tests.benchmarks.$$(basename $$file .py) || status=1; \
	done; exit $$status

campaign: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.fault_campaign
