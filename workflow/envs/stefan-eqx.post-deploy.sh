#!/usr/bin/env bash
set -euo pipefail

# Link the very stefan_eqx that the Snakefile imported, whose code the jobs' specifications describe.
packages=$(python -c 'import site; print(site.getsitepackages()[0])')
ln -s "$STEFAN_EQX_PACKAGE" "$packages/stefan_eqx"
about="$packages/stefan_eqx-$STEFAN_EQX_VERSION.dist-info"
mkdir "$about"
printf 'Metadata-Version: 2.1\nName: stefan-eqx\nVersion: %s\n' "$STEFAN_EQX_VERSION" >"$about/METADATA"

# Jobs run on the Python that this variable names.
mkdir -p "$CONDA_PREFIX/etc/conda/activate.d"
echo 'export STEFAN_EQX_PYTHON="$CONDA_PREFIX/bin/python"' >"$CONDA_PREFIX/etc/conda/activate.d/stefan-eqx.sh"

# An environment that comes out of `snakemake --archive` has only conda's packages.
sed -n 's/^ *- \(.*==.*\)/\1/p' "$STEFAN_EQX_ENVIRONMENT" | xargs python -m pip install --quiet
