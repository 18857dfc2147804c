"""This package is the Python side of the Snakemake workflow.

`plan` gives each job a specification, with the help of `code_hashes`. `__main__` runs a job by
calling its function in `jobs`, and `specifications` records it and finds stale results.
"""
