"""How large an input may be. Each limit is far above real use, and lets a stray file be refused at once."""

PROBLEM_BYTES = 1_000_000
YAML_VALUES = 20_000  # with every alias written out
YAML_DEPTH = 20
FORMULA_CHARACTERS = 100_000
FORMULA_TOKENS = 2_000
FORMULA_DEPTH = 200
CONSTANT_USES = 2_000  # of other constants by one constant, directly or not
CONSTANT_DEPTH = 50
LAYERS = 200
