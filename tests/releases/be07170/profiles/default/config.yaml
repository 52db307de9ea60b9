# Snakemake applies this to every run.
scheduler: greedy # follows the batches' priorities, and needs no solver
rerun-incomplete: true # jobs that a kill interrupted
show-failed-logs: true
