# From batches to summaries.


rule manifest:
    output:
        plan.manifest,
    log:
        f"{plan.logs}/manifest.log",
    priority: len(plan.batches) + 2
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        study=study,
        files=plan.exhibit_files() + plan.theory_files(study.tables + study.figures),
    script:
        "../scripts/manifest.py"


rule collect:
    input:
        plan.manifest,
        batches=plan.batch_files,
    output:
        estimates=plan.estimates,
        provenance=f"{plan.results}/provenance.json",
        timings=f"{plan.results}/timings.parquet",
    log:
        f"{plan.logs}/collect.log",
    priority: 1
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=60,
    params:
        study=study,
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


# It has the lowest priority, and so fills an idle core while the fits are summarised.
rule theory:
    output:
        f"{plan.results}/theory/{{scenario}}/{{digest}}.json",
    log:
        f"{plan.logs}/theory/{{scenario}}/{{digest}}.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        scenario=lambda wildcards: plan.scenarios[wildcards.scenario],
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
        script:
            "../scripts/audit.py"
