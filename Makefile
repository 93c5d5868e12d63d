PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

NPM := PATH="$(CURDIR)/$(BIN):$$PATH" npm --prefix clients/js --silent

.PHONY: run test bench bundle

run: .venv/installed
	$(BIN)/graphbandit serve --demo

test: clients/js/node_modules/installed .venv/generator
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NPM) run check
	$(BIN)/pytest -n auto --dist worksteal -q

bench: .venv/installed-bench
	$(BIN)/python -m bench

# The service serves this file, so that using it needs no Node.
bundle: clients/js/node_modules/installed
	$(NPM) run bundle -- --outfile=../../service/http/static/graphbandit.js

clients/js/node_modules/installed: clients/js/package.json .venv/installed-test
	$(NPM) install --no-audit --no-fund --no-package-lock --include=dev
	@touch $@

# A test generates a client with it. Its upper bounds on httpx and Typer are older than ours.
.venv/generator: .venv/installed-test
	$(INSTALL) --no-deps openapi-python-client==0.29.1
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "graphbandit needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes about a minute the first time"
	$(INSTALL) -e .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@ .venv/installed
