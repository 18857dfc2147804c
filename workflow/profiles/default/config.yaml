# Snakemake applies this profile by itself, also on top of another.
rerun-incomplete: true # A training that was cut short resumes from its checkpoint.
scheduler: greedy # The default solves an integer program each time a job ends.
show-failed-logs: true # The cause then stands below the failed job's long command, not above it.
