from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.theory import write_theory

params = snakemake.params
write_theory(params.scenario, snakemake.output[0])
