# `make demo` and `make test` need only Python 3.11 or newer: they set up .venv themselves.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup bytecode demo test test-slurm test-disturbances test-floors lint docs bench paper

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs,strain,test]'
	touch $@

# pip makes no bytecode for an editable package, and each job would compile it anew where Python may not write any.
bytecode: setup
	$(BIN)/python -m compileall -q src

demo: bytecode
	$(BIN)/cwtrack run config/config.yaml --out results/demo

test: bytecode
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# These two need root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: bytecode
	tests/slurm/run $(abspath $(BIN)/python) -m 'not slow'

test-disturbances: setup
	tests/slurm/run $(abspath $(BIN)/python) -m slow

# The oldest versions that pyproject.toml allows, in an environment of their own. TESTS may name some tests.
test-floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' >build/floors/floors.txt
	build/floors/bin/pip install --quiet --constraint build/floors/floors.txt --editable '.[strain,test]'
	build/floors/bin/pytest $(TESTS)

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in build/docs. A warning or a broken link between its pages is an error.
docs: setup
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

# Run nothing else meanwhile. SEGMENTS may name a folder with O3a's segment lists, for the reference search,
# and AGAINST a commit that is timed beside this one.
bench: setup
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/patches.py
	$(BIN)/python benchmarks/pipeline.py
	$(BIN)/python benchmarks/thresholds.py
	$(BIN)/python benchmarks/harmonics.py
	$(BIN)/python benchmarks/strain.py
ifdef SEGMENTS
	$(BIN)/python benchmarks/cores.py $(SEGMENTS) --out $$(mktemp -d)/cores
	$(BIN)/python benchmarks/weave.py $(SEGMENTS)
endif
ifdef AGAINST
	$(BIN)/python benchmarks/release.py ordinary $(AGAINST)
	$(if $(SEGMENTS),$(BIN)/python benchmarks/release.py deep $(AGAINST) $(SEGMENTS))
endif

paper: setup
	$(BIN)/python validation/paper.py
