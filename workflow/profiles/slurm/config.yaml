# snakemake --profile workflow/profiles/slurm
# docs/cluster.md tells how to set the account and the partition, and how to use GPUs.
executor: slurm
jobs: 100

# Posing problems, drawing data, gathering metrics and writing tables take under a second, on the
# submitting host.
local-cores: 2

# Short jobs are submitted in groups, whose members take turns on one core. The rule `train`
# names the group `short`.
cores: 1
groups:
  score: scores
  figure: figures
group-components:
  short: 20
  scores: 10
  figures: 20

# A retry gets more time (in minutes), and from its rule more memory. A training resumes from its
# checkpoint. A group gets the sum of its members' times.
retries: 3
default-resources:
  runtime: 5 * attempt
  # slurm_account: my-account
  # slurm_partition: my-partition
set-resources:
  reference:
    runtime: 30 * attempt

# Seconds to wait for a finished job's files to show on a shared file system.
latency-wait: 120
keep-going: true

# Works with or without an accounting database.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 20
