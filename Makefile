# `make paper ARGS="--dry-run"` hands ARGS to Snakemake.
PYTHON ?= python3
BIN := .venv/bin
# Snakemake 9.27 wakes once in each such span for every job that has ended, and a longer span wastes less.
# It is not in the default profile, where it would override a cluster's stricter limit.
OPTIONS := --cores all --max-jobs-per-timespan 300/3s
# A dry run keeps Snakemake's list of the jobs.
QUIET := $(if $(filter -n --dry-run --dryrun,$(ARGS)),,--logger stefan-eqx)
# The tests spend much of their time compiling code that runs for a moment, and these options of the pinned XLA shorten that.
PYTEST := XLA_FLAGS='--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1' $(BIN)/pytest
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal

# Every job starts Python anew, and that is slow without bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: paper preview benchmark shapes record test test-quick test-long test-install test-slurm docs lint format setup pins

paper: setup
	$(BIN)/snakemake $(OPTIONS) $(ARGS) $(QUIET)

preview: setup
	$(BIN)/snakemake --configfile config/preview.yaml $(OPTIONS) $(ARGS) $(QUIET)

benchmark: setup
	$(BIN)/snakemake --configfile config/benchmark.yaml $(OPTIONS) $(ARGS) $(QUIET)

shapes: setup
	$(BIN)/snakemake --configfile config/shapes.yaml $(OPTIONS) $(ARGS) $(QUIET)

# Keeps the finished results/ as the record, and renews docs/results.md and the README's headline figures from it.
record: setup
	$(BIN)/python -m stefan_eqx.study.report.record.documents results

test: lint docs
	$(PYTEST) $(PARALLEL)

test-quick: setup
	$(PYTEST) -m 'not slow and not long and not slurm and not install' $(PARALLEL)

test-long: setup
	$(PYTEST) -m long $(PARALLEL)

test-install: setup
	$(BIN)/pytest -m install tests/workflow $(ARGS)

test-slurm: setup
	$(BIN)/pytest -m slurm tests/workflow/test_slurm.py

# Builds the manual into site/, and fails on a broken link or anchor.
docs: setup
	$(BIN)/mkdocs build --strict

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: setup
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

setup: .venv/installed

# The imports compile what is used of the packages, which is far quicker than compiling all.
.venv/installed: pyproject.toml requirements.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --requirement requirements.txt --editable .
	$(BIN)/python -c 'import stefan_eqx.solvers.networks.adam.driver, stefan_eqx.solvers.spectral.driver' & \
	$(BIN)/python -c 'import snakemake.cli, stefan_eqx.cli, stefan_eqx.study.report.page, stefan_eqx.study.report.figures, pandas' && wait $$!
	@touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --constraint requirements.txt uv

# Brings requirements.txt in step with pyproject.toml. `make pins ARGS=--upgrade` moves to the newest versions.
# ml-dtypes is held at 0.6: version 0.7.0 adds 0.8 s to every import of JAX.
pins: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--output-file requirements.txt pyproject.toml $(ARGS)
