from markov_poisoning.study.process import start_job

start_job(snakemake.log[0])

from markov_poisoning.study.manifest import replace_manifest

replace_manifest(snakemake.output[0], snakemake.params.files)
