# The tools of the rules' shell commands. Python and its packages are not here: jobs run on the interpreter that
# planned them, whose versions their specifications record. environment.yml describes that one.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - coreutils
