from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.analysis.theory import write_theory

params = snakemake.params
write_theory(params.scenario, snakemake.output[0])
