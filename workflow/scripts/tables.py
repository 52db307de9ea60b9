from markov_poisoning.display.tables import write_tables
from markov_poisoning.study.logs import log_to

log_to(snakemake.log[0])
params = snakemake.params
write_tables(params.study, params.results)
