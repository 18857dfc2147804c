# The tier of closed fronts, which `make shapes` merges into config.yaml. docs/benchmark.md describes it.

methods:
  level-set-grid:
    command: python examples/baselines/level_set.py examples/baselines/level_set.c {task} {answer} {cells} 1.5
    options: {cells: 256}

baseline: natural-gradient

only:
  methods: [natural-gradient, level-set-grid]
  experiments: [ball, disc, ellipse, merging, moving-circle, scattered, surface-tension]

experiments:
  ball:
    problem: config/shapes/ball.yaml
    description: >-
      The front is a closed surface in three dimensions, and grows into a supercooled melt. The
      solution is that of Frank (1950).
    methods: [natural-gradient]
  disc:
    problem: config/shapes/disc.yaml
    description: >-
      The front is closed and grows into a supercooled melt, where every ripple would grow too. The
      solution is that of Frank (1950).
    methods: [natural-gradient, level-set-grid]
  ellipse:
    problem: config/shapes/ellipse.yaml
    description: >-
      The front's tips are eight times as curved as its flanks, and move twice as fast. The solution
      is that of Ham (1958).
    methods: [natural-gradient, level-set-grid]
  merging:
    problem: config/shapes/merging.yaml
    description: >-
      Two pieces join, so the front has cusps, and the temperature a corner.
    methods: [natural-gradient, level-set-grid]
    # benchmarks/joining_reference.py writes these values, and prints their error.
    reference:
      temperature: config/shapes/merging.temperature.csv
      front: config/shapes/merging.front.csv
      error: 1.1e-3
      source: an explicit enthalpy method on cells of side 0.005
  moving-circle:
    problem: config/shapes/moving-circle.yaml
    description: >-
      Both phases conduct, and the front travels as it grows. The solution is manufactured.
    methods: [natural-gradient, level-set-grid]
  scattered:
    problem: config/shapes/ellipse.yaml
    description: >-
      The ellipse is inferred from its first outline and scattered noisy readings, with no initial
      or wall temperatures. This is the paper's inverse problem of type II.
    given: [measurements]
    measurements: [100, 300]
    noise: [0.01, 0.05]
    methods: [natural-gradient]
  surface-tension:
    problem: config/shapes/surface-tension.yaml
    description: >-
      The melting point depends on the front's curvature, and so on second derivatives of the level
      set. The solution is manufactured.
    methods: [natural-gradient]
