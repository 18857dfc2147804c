# The tools of the rules' shell commands, and no more: jobs always run on the Python that planned them, since their
# specifications record its packages' versions. environment.yml describes that one.
channels:
  - conda-forge
dependencies:
  - coreutils
