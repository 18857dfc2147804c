methods:
  fourier: {like: adam, steps: 3000, beyond_front: false, network: models.py:fourier, optimiser: models.py:cosine_adamw}
experiments:
  slab: {problem: slab.yaml}
  slab-cooling: {problem: slab.yaml, unknown: {h: 1}, measurements: [20, 200], noise: [0.01]}
only: {experiments: [slab, slab-cooling], methods: [fourier, gauss-newton]}
