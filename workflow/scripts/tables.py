from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.exhibits.tables import write_tables
from markov_poisoning.study.run.results import Results

params = snakemake.params
write_tables(Results(params.study))
