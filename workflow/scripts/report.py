from markov_poisoning.display.report import write_report
from markov_poisoning.study.logs import log_to

log_to(snakemake.log[0])
params = snakemake.params
write_report(params.study, params.results, params.figures, snakemake.output[0])
