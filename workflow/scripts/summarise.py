from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.analysis.summary import write_summary

params = snakemake.params
write_summary(params.study.scenarios, snakemake.input[0], snakemake.output[0])
