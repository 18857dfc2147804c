"""The Python side of the Snakemake workflow: what each job is made from, and what it does."""
