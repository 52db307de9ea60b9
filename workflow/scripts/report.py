from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.exhibits.report import write_report
from markov_poisoning.study.run.results import Results

params = snakemake.params
write_report(Results(params.study), snakemake.output[0])
