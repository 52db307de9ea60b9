from markov_poisoning.study.run.plan import Plan

# No `configfile:` directive: Snakemake would merge its scenarios into a user's own study.
plan = Plan.for_workflow(workflow)
study = plan.study


report: "workflow/report/workflow.rst"


include: "workflow/rules/batches.smk"
include: "workflow/rules/summarise.smk"
include: "workflow/rules/exhibits.smk"


rule all:
    default_target: True
    input:
        # Named here, because Snakemake does not remake a missing file that is only a step.
        plan.manifest,
        plan.estimates,
        plan.exhibit_files(),
        f"{plan.results}/report.html",
