# `conda env create -f environment.yml`, or the same with micromamba, from the root of a checkout.
# A test keeps this list in step with pyproject.toml; requirements.txt pins the versions.
name: stefan-eqx
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - contourpy>=1.3
      - equinox>=0.13.8
      - filelock>=3.13
      - jax>=0.10
      - jaxtyping>=0.3
      - jinja2>=3.1
      - markupsafe>=2.1.2
      - matplotlib>=3.9
      - numpy>=2.4.5
      - optax>=0.2.4
      - pandas>=2.3.3
      - pillow>=10
      - platformdirs>=4.2
      - pydantic>=2.11
      - pyevtk>=1.6
      - python-calamine>=0.3
      - pyyaml>=6.0.3
      - rich>=13.9
      - scikit-image>=0.25
      - scipy>=1.15
      - snakemake>=9.27
      - snakemake-executor-plugin-slurm>=2.8
      - snakemake-interface-logger-plugins>=2.1
      - threadpoolctl>=3.5
      - typer>=0.20
      - tzdata>=2024.1
      - --constraint requirements.txt
      - --editable .
