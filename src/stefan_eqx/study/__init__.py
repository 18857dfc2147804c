"""A study runs several methods on several experiments, and scores them against the truth.

`config` checks the configuration, and `runs` turns it into a `manifest` of experiments and runs,
with the help of `withholding`. Then `data` draws noisy readings, `train` solves one run, `scoring`
measures its errors and `metrics` gathers them, in the files that the manifest names. `workflow`
holds the jobs by which Snakemake takes these steps, `report` makes the tables and figures, and
`project` starts a study in a user's folder.
"""
