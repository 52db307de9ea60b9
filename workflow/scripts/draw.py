from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.exhibits.figures.draw import write_figures
from markov_poisoning.study.run.results import Results

params = snakemake.params
write_figures(params.figures, Results(params.study))
