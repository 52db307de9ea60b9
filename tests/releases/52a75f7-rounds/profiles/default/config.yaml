# Snakemake applies this to every run.
scheduler: greedy # follows the batches' priorities, and needs no solver
rerun-incomplete: true # jobs that a kill interrupted
show-failed-logs: true

# Snakemake writes to ~/.cache before it reads any Snakefile. Only a profile runs sooner.
__use_yte__: true
__definitions__:
  - from markov_poisoning.caches import make_caches_writable
  - make_caches_writable()
