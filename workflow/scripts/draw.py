from markov_poisoning.display.figures.context import Context
from markov_poisoning.display.figures.draw import write_figures
from markov_poisoning.study.logs import log_to

log_to(snakemake.log[0])
params = snakemake.params
write_figures(params.figures, Context(params.results, params.audit), params.folder)
