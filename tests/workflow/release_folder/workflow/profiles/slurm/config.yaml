# snakemake --profile workflow/profiles/slurm
# docs/cluster.md tells how to set the account and the partition, and how to use GPUs.
executor: slurm
jobs: 100
scheduler: greedy

# Drawing data, gathering metrics and writing tables take under a second each, and stay on the submitting host.
local-cores: 2

# A retry gets more memory and time (in minutes). A training resumes from its checkpoint.
retries: 3
default-resources:
  mem_mb: 1500 * attempt
  runtime: 20 * attempt
  # slurm_account: my-account
  # slurm_partition: my-partition
set-resources:
  train:
    mem_mb: 1500 * attempt
    runtime: 30 * attempt
  score:
    mem_mb: 1500 * attempt
    runtime: 10 * attempt
  report:
    mem_mb: 1500 * attempt
    runtime: 10 * attempt

# Seconds to wait for a finished job's files to show on a shared file system.
latency-wait: 120
keep-going: true
show-failed-logs: true

# Works with or without an accounting database.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 20
