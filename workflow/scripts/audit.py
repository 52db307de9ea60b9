from markov_poisoning.study.audit import write_agreement
from markov_poisoning.study.logs import log_to

log_to(snakemake.log[0])
params = snakemake.params
write_agreement(params.study.audit, params.study.published, params.results, snakemake.output[0])
