# snakemake --profile profiles/slurm
# Needs the SLURM executor plugin. Each rule declares its own threads, memory and runtime.
executor: slurm
jobs: 100
latency-wait: 60 # for a shared file system
set-threads:
  fit: 2
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
