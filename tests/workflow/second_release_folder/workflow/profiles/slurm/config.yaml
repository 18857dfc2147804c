# snakemake --profile workflow/profiles/slurm
# docs/cluster.md tells how to set the account and the partition, and how to use GPUs.
executor: slurm
jobs: 100
scheduler: greedy

# Gathering metrics and writing tables take a second or two, and stay on the submitting host.
local-cores: 2

# A retry gets more time (in minutes), and from its rule more memory. A training resumes from its checkpoint.
retries: 3
default-resources:
  runtime: 20 * attempt
  # slurm_account: my-account
  # slurm_partition: my-partition
set-resources:
  train:
    runtime: 30 * attempt

# Seconds to wait for a finished job's files to show on a shared file system.
latency-wait: 120
keep-going: true
show-failed-logs: true

slurm-init-seconds-before-status-checks: 20
