# From batches to summaries.
#
# Snakemake does not compare objects in `params`, so each rule also has a digest of what it uses.


rule collect:
    input:
        plan.batch_files,
    output:
        estimates=plan.estimates,
        provenance=f"{plan.results}/provenance.json",
        manifest=plan.manifest,
    log:
        f"{plan.logs}/collect.log",
    priority: 1
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=60,
    params:
        study=study,
        exhibits=plan.exhibit_files(),
        code=plan.code_of("study"),
    script:
        "../scripts/collect.py"


rule summarise:
    input:
        plan.estimates,
    output:
        report(plan.summary, caption="../report/summary.rst", category="Summary"),
    log:
        f"{plan.logs}/summarise.log",
    priority: 1
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=60,
    params:
        study=study,
    script:
        "../scripts/summarise.py"


rule theory:
    output:
        plan.results + "/theory/{scenario}.json",
    log:
        plan.logs + "/theory/{scenario}.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        scenario=lambda wildcards: plan.scenarios[wildcards.scenario],
        digest=lambda wildcards: plan.theory_digest(plan.scenarios[wildcards.scenario]),
    script:
        "../scripts/theory.py"


if study.audit:

    rule audit:
        input:
            plan.estimates,
        output:
            report(plan.agreement[0], caption="../report/agreement.rst", category="Summary"),
        log:
            f"{plan.logs}/audit.log",
        priority: 1
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=60,
        params:
            study=study,
            results=plan.results,
        script:
            "../scripts/audit.py"
