# `make paper ARGS="--dry-run"` hands ARGS to Snakemake.
PYTHON ?= python3
BIN := .venv/bin
SNAKEMAKE := $(BIN)/snakemake --cores all --scheduler greedy

# Every job starts Python anew, and that is slow without bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: paper preview test test-slurm lint format setup pins

paper: setup
	$(SNAKEMAKE) $(ARGS)

preview: setup
	$(SNAKEMAKE) --configfile config/preview.yaml $(ARGS)

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-slurm: setup
	$(BIN)/pytest -m slurm tests/workflow/test_slurm.py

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
	$(BIN)/python -c 'import stefan_eqx.solvers.networks.adam, stefan_eqx.solvers.spectral.driver' & \
	$(BIN)/python -c 'import snakemake.cli, stefan_eqx.cli, stefan_eqx.report.page, pandas' && wait $$!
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
