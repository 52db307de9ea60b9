from markov_poisoning.study.collect import collect, retire_older_exhibits, write_provenance
from markov_poisoning.study.logs import log_to

log_to(snakemake.log[0])
params = snakemake.params
collect(params.study, snakemake.input, snakemake.output.estimates)
write_provenance(params.study, snakemake.output.provenance)
retire_older_exhibits(snakemake.output.manifest, params.exhibits)
