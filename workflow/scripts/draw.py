from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.display.figures.context import Context
from markov_poisoning.display.figures.draw import write_figures

params = snakemake.params
write_figures(params.figures, Context(params.results, params.audit), params.folder)
