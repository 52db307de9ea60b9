from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.run.collect import collect, write_provenance

params = snakemake.params
collect(params.study, snakemake.input.batches, snakemake.output.estimates)
write_provenance(params.study, snakemake.output.provenance)
