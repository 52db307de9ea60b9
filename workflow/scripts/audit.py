from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.analysis.audit import write_agreement
from markov_poisoning.study.run.results import Results

params = snakemake.params
write_agreement(Results(params.study), snakemake.output[0])
