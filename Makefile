PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
DEV_INSTALLED := .venv/.dev-installed
CHECKS_INSTALLED := .venv/.checks-installed

.PHONY: demo test test-slow soak soak-short deploy-check lint types proto snapshots licences bench
.PHONY: permutation-study rank-tables wheel-check

# Example trials on SQLite. Flags for `stagewise serve` go in ARGS.
demo: $(INSTALLED)
	@mkdir -p .demo
	STAGEWISE_DATABASE_URL=sqlite:///.demo/stagewise.db $(BIN)/stagewise serve --demo $(ARGS)

test: $(DEV_INSTALLED)
	$(BIN)/stagewise warm
	$(BIN)/pytest -q -n logical $(ARGS)

test-slow: $(DEV_INSTALLED)
	$(BIN)/stagewise warm
	$(BIN)/pytest -q -n logical -m slow $(ARGS)

# Faults, fuzzing and limits. One at a time, as they load the machine and measure it.
soak: $(CHECKS_INSTALLED)
	$(BIN)/stagewise warm
	STAGEWISE_TEST_SOAK=full $(BIN)/pytest -q -rP tests/soak $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m tests.benchmarks overload)

soak-short: $(CHECKS_INSTALLED)
	$(BIN)/stagewise warm
	$(BIN)/pytest -q tests/soak $(ARGS)

deploy-check: $(CHECKS_INSTALLED)
	$(BIN)/pytest -q tests/deployment $(ARGS)

lint: $(DEV_INSTALLED) build/mypy/stagewise
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/mypy $(BIN)/lint-imports --no-cache
	$(BIN)/python proto/generate.py --check

types: $(DEV_INSTALLED) build/mypy/stagewise
	$(BIN)/mypy -p stagewise

proto: $(DEV_INSTALLED)
	$(BIN)/python proto/generate.py

# Adds what is new in the API, the command line and the engine to the snapshots that the tests hold them to.
snapshots: $(DEV_INSTALLED)
	$(BIN)/python -m tests.compatibility

# Rewrites docs/licences.md.
licences: $(DEV_INSTALLED)
	$(BIN)/python -m tests.licences

bench: $(DEV_INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ARGS)

# Rewrites docs/rank-tables.md.
rank-tables: $(INSTALLED)
	$(BIN)/python -m tests.rank_tables

# The table of error rates in docs/permutation.md.
permutation-study: $(DEV_INSTALLED)
	$(BIN)/python -m tests.benchmarks.permutation_study

wheel-check: $(DEV_INSTALLED)
	$(BIN)/python -m tests.installed

# pip comes last, so an environment that failed halfway is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Stagewise needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(DEV_INSTALLED): pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $(INSTALLED) $@

$(CHECKS_INSTALLED): $(DEV_INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,checks]'
	@touch $@

# mypy and import-linter cannot follow an editable install, so they get the package as a tree of links.
build/mypy/stagewise:
	@mkdir -p $@
	@for part in proto/stagewise/__init__.py proto/stagewise/v1 engine storage service; do ln -s ../../../$$part $@; done
