# From batches to summaries.


rule manifest:
    input:
        plan.request,
        no_later_configfile(workflow, config),
    output:
        plan.manifest,
    log:
        f"{plan.logs}/manifest.log",
    priority: len(plan.batches) + 2
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        job=job("manifest", plan),
        files=plan.listed_files(),
    shell:
        "{params.job:q} 2> {log:q}"


rule collect:
    input:
        plan.all_fits(),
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
        job=job("collect", plan),
        code=plan.code_of("study"),
    shell:
        "{params.job:q} {output.provenance:q} 2> {log:q}"


rule summarise:
    input:
        plan.estimates,
    output:
        report(plan.summary, caption="../report/summary.rst", category="Summary"),
    log:
        f"{plan.logs}/summarise.log",
    priority: 1
    localrule: True
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=60,
    params:
        job=job("summarise", plan),
    shell:
        "{params.job:q} 2> {log:q}"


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
        job=job("theory", plan),
    shell:
        "{params.job:q} {wildcards.scenario:q} {output:q} 2> {log:q}"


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
            job=job("audit", plan),
        shell:
            "{params.job:q} {output:q} 2> {log:q}"
