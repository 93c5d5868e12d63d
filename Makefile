PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PIP_INSTALL := $(PIP) install --quiet --no-compile -c constraints.txt

# uv installs in a quarter of pip's time, but does not read pip's settings. So it is handed pip's
# constraints, and pip does the work where it has been given another index, or where uv fails.
pip_setting = $$($(PIP) config list | sed -En "s/^[^=]*\.($(1))='(.*)'/\2/p" | xargs)
UV_INSTALL = test -z "$(call pip_setting,index-url|no-index)" && $(PIP_INSTALL) uv && \
	UV_CONSTRAINT="constraints.txt $(call pip_setting,constraint)" \
	$(BIN)/uv pip install --quiet --no-cache --python .venv
install = { $(UV_INSTALL) $(1); } || $(PIP_INSTALL) $(1) || \
	{ echo "The install failed. Check that your package index has the versions in constraints.txt."; false; }

# Only what is imported gets compiled, at its first use, so that bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

QUICK := gbcore tests/graphbandit/files $(patsubst %,tests/gbcore/test_%.py,bandit feedback graph simplex vectors) \
	$(patsubst %,tests/service/test_%.py,deciding feedback contracts)

# Idle BLAS threads would spin on the cores that the other workers need.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto -q
NPM := PATH="$(CURDIR)/$(BIN):$$PATH" npm --prefix clients/js --silent

.PHONY: run lint kernels check test bench bundle

run: .venv/installed
	$(BIN)/graphbandit serve --demo

# Lint, types and a quick part of the tests.
check: lint
	$(PYTEST) $(QUICK)

# The kernels compile beside the lint, and once for all workers.
test: clients/js/node_modules/installed .venv/generator
	$(MAKE) --no-print-directory -j2 lint kernels
	$(PYTEST) --dist worksteal

kernels: .venv/installed
	$(BIN)/python -c 'from gbcore.learning.warm_up import warm_up; warm_up()'

lint: clients/js/node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NPM) run check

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
	@$(call install,--no-deps openapi-python-client==0.29.1)
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "graphbandit needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which is needed only once"
	@$(call install,-e .)
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the extra '$*' into .venv"
	@$(call install,-e '.[$*]')
	@touch $@ .venv/installed
