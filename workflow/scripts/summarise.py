from markov_poisoning.study.logs import log_to
from markov_poisoning.study.summary import write_summary

log_to(snakemake.log[0])
params = snakemake.params
write_summary(params.study.scenarios, snakemake.input[0], snakemake.output[0])
