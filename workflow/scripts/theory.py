from markov_poisoning.study.logs import log_to
from markov_poisoning.study.theory import write_theory

log_to(snakemake.log[0])
params = snakemake.params
write_theory(params.scenario, snakemake.output[0])
