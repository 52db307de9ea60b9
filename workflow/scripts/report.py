from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.display.report import write_report

params = snakemake.params
write_report(params.study, params.results, params.figures, snakemake.output[0])
