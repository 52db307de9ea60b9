from markov_poisoning.study.run.launch import (
    JOB_VARIABLES,
    batches_to_fit,
    job,
    launch,
    no_later_configfile,
)

# No `configfile:` directive: Snakemake would merge its scenarios into a user's own study.
plan, console = launch(workflow, config)
study = plan.study


envvars:
    *JOB_VARIABLES,


report: "workflow/report/workflow.rst"


# Every rule is a `shell` rule with its own log. A `script` would add a third of a second to each
# job, fail on a space in Python's path, and print a traceback at Ctrl-C.
include: "workflow/rules/batches.smk"
include: "workflow/rules/rounds.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/exhibits.smk"


rule all:
    default_target: True
    input:
        plan.estimates,  # Snakemake does not remake a missing file that is only a step
        plan.exhibit_files(),
        f"{plan.results}/report.html",


onstart:
    console.start(batches_to_fit(workflow))


onsuccess:
    console.finish()


onerror:
    console.fail(log)
