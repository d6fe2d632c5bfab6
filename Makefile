PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal
NODE_FOLDERS := tools/schedulers/node tests/emulator/traces/mcap_core

.PHONY: run test test-slow lint docs benchmark node-packages

run: $(VENV)/.installed
	$(BIN)/nomaran run $(ARGS)

test: $(VENV)/.installed-dev node-packages
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.installed-dev node-packages
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or anchor is a warning, and so fails the build.
docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m tools.benchmarks $(ARGS)

# Without their packages, the tests of the Node.js example and with @mcap/core are skipped and say why.
node-packages:
	-@for folder in $(NODE_FOLDERS); do if command -v npm >/dev/null && [ ! -d $$folder/node_modules ]; then \
		npm install --no-package-lock --no-audit --no-fund --prefix $$folder; fi; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nomaran needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(VENV)/.installed $(if $(filter dev,$*),$(VENV)/.installed-docs)
