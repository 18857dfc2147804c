name: test

on:
  push:
    branches: [main]
  pull_request:
  schedule: # A library's new release can break the package without a commit.
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install LaTeX, with which a test compiles the tables
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends texlive-latex-recommended
      - run: make test test-long

  newest:
    name: every method and a small study, on the newest Python with nothing pinned
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the default, and runs pytest. The test finds the newest.
          python-version: |
            3.x
            3.11
      - run: make test-install ARGS="-k newest_python"
