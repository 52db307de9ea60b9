PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
COG := $(BIN)/cog -I docs -p "import facts" --verbosity=1
PAGES := README.md docs/*.md
# Output is moved into place when it is whole, so a run that fails leaves the committed file.
INTO = > .venv/$@.part && mv .venv/$@.part

.PHONY: paper setup test test-slow lint docs facts mutants oldest smoke audit coverage beyond detection dependent frontier theorems fingerprint bench bench-real bench-labels schema

paper: .venv/has-package
	$(BIN)/snakemake --cores $(CORES)

smoke audit coverage beyond detection dependent frontier theorems fingerprint: .venv/has-package
	$(BIN)/snakemake --cores $(CORES) --configfile config/$@.yaml

# Each target installs only what it needs, in the versions of requirements.txt. pip would compile
# on one core, and the libraries' own tests too, so compileall does it afterwards.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint requirements.txt
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/' src .venv/lib || true

.venv/has-package: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

.venv/has-%: .venv/has-package
	$(INSTALL) --editable '.[$*]'
	$(COMPILE)
	touch $@

# All that a developer needs, in one go.
setup: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev,docs]'
	$(COMPILE)
	touch .venv/has-package .venv/has-test .venv/has-lint .venv/has-docs $@

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test: .venv/has-test
	$(PYTEST) -m "not slow"

# The few tests that would take .ci/run beyond ten minutes on two cores.
test-slow: .venv/has-test
	$(PYTEST) -m slow

# Do the tests notice small wrong edits of the study's analysis?
mutants: .venv/has-mutants
	$(BIN)/python tests/mutants.py .venv/mutants

# The tests again, with each dependency at the lower bound that pyproject.toml gives it.
oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -En 's/^    "([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	.venv-oldest/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/lint-imports

# It fails if a measured figure is stale, or a link is broken.
docs: .venv/has-docs
	$(COG) --check --diff $(PAGES)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

facts: .venv/has-docs
	$(COG) -r $(PAGES)

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(INTO) benchmarks/results.md

# make bench-real DATA=FOLDER. See docs/real-series.md.
bench-real: .venv/has-bench
	$(BIN)/python benchmarks/real_series.py "$(DATA)" benchmarks/real_series
	$(BIN)/python benchmarks/faults.py "$(DATA)" benchmarks/real_series

# make bench-labels DATA=FOLDER. See docs/labels.md.
bench-labels: .venv/has-bench
	$(BIN)/python benchmarks/sequences.py "$(DATA)" $(INTO) benchmarks/sequences.md

schema: .venv/has-package
	$(BIN)/python -m markov_poisoning.study.spec.schema $(INTO) config/study.schema.json
