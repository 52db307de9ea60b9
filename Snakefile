import sys

from markov_poisoning.study.run.launch import RUN_VARIABLE, SCRATCH_VARIABLE, batches_to_fit, launch

# No `configfile:` directive: Snakemake would merge its scenarios into a user's own study.
plan, console = launch(workflow, config)
study = plan.study

# Every rule is a `shell` rule with its own log. A `script` would add a third of a second to each
# job, fail on a space in Python's path, and print a traceback at Ctrl-C.
JOB = [sys.executable, "-P", "-m", "markov_poisoning.study"]


envvars:
    RUN_VARIABLE,
    SCRATCH_VARIABLE,


report: "workflow/report/workflow.rst"


include: "workflow/rules/batches.smk"
include: "workflow/rules/rounds.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/exhibits.smk"


rule all:
    default_target: True
    input:
        # Named here, because Snakemake does not remake a missing file that is only a step.
        plan.manifest,
        batch_files if study.has_rounds else [],
        plan.estimates,
        plan.exhibit_files(),
        f"{plan.results}/report.html",


onstart:
    console.start(batches_to_fit(workflow))


onsuccess:
    console.finish()


onerror:
    console.fail(log)
