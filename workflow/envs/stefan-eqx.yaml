# The jobs' environment under `--software-deployment-method conda`. A test keeps the versions those of
# requirements.txt. The package itself is added by stefan-eqx.post-deploy.sh.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - contourpy==1.3.3
      - equinox==0.13.8
      - filelock==4.7.0
      - jax==0.10.2
      - jaxlib==0.10.2
      - jaxtyping==0.3.11
      - jinja2==3.1.6
      - markupsafe==3.0.4
      - matplotlib==3.11.2
      - ml-dtypes==0.6.0
      - numpy==2.4.6
      - optax==0.2.9
      - pandas==3.1.2
      - pillow==13.0.0
      - platformdirs==4.16.0
      - pydantic==2.14.4
      - python-calamine==0.11.0
      - pyyaml==6.0.5
      - scikit-image==0.26.0
      - scipy==1.17.1
      - threadpoolctl==3.8.0
      - tzdata==2026.6
