from markov_poisoning.study.plan import Plan

# No `configfile:` directive: Snakemake would merge its scenarios into a user's own study.
plan = Plan.for_workflow(workflow)
study = plan.study


report: "workflow/report/workflow.rst"


include: "workflow/rules/batches.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/display.smk"


rule all:
    default_target: True
    input:
        # The estimates are named too, or committed tables would leave nothing to be done.
        plan.estimates,
        plan.manifest,
        plan.exhibit_files(),
        f"{plan.results}/report.html",
