PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
COG := $(BIN)/cog -I docs -p "import facts" --verbosity=1
PAGES := README.md docs/*.md

.PHONY: paper setup test lint docs facts oldest smoke audit coverage beyond detection dependent frontier bench bench-real schema

paper: setup
	$(BIN)/snakemake --cores $(CORES)

smoke audit coverage beyond detection dependent frontier: setup
	$(BIN)/snakemake --cores $(CORES) --configfile config/$@.yaml

setup: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable .
	$(BIN)/python -m compileall -q src
	touch $@

test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The tests again, with each dependency at the lower bound that pyproject.toml gives it.
oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -En 's/^    "([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	.venv-oldest/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/lint-imports

# It fails if a measured figure is stale, or a link is broken.
docs: setup
	$(COG) --check --diff $(PAGES)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

facts: setup
	$(COG) -r $(PAGES)

.venv/peers: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable '.[bench]'
	touch $@

bench: .venv/peers
	$(BIN)/python benchmarks/run.py | tee benchmarks/results.md

# make bench-real DATA=FOLDER. See docs/real-series.md.
bench-real: .venv/peers
	$(BIN)/python benchmarks/real_series.py "$(DATA)" benchmarks/real_series
	$(BIN)/python benchmarks/faults.py "$(DATA)" benchmarks/real_series

schema: setup
	$(BIN)/python -m markov_poisoning.study.spec.schema > config/study.schema.json
