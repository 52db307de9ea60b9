from markov_poisoning.study.run.startup import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.run.manifest import replace_manifest

replace_manifest(snakemake.params.study, snakemake.output[0], snakemake.params.files)
