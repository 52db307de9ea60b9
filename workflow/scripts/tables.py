from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.display.tables import write_tables

params = snakemake.params
write_tables(params.study, params.results)
