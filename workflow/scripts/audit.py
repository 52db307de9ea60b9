from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.audit import write_agreement

params = snakemake.params
write_agreement(params.study.audit, params.study.published, params.results, snakemake.output[0])
