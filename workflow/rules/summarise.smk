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
        files=plan.listed_files(),
    shell:
        "{JOB:q} manifest {plan.file:q} 2> {log:q}"


rule collect:
    input:
        plan.manifest,
        plan.batch_files,  # those known now need not wait for a checkpoint
        batch_files,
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
        code=plan.code_of("study"),
    shell:
        "{JOB:q} collect {plan.file:q} {output.provenance:q} 2> {log:q}"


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
    shell:
        "{JOB:q} summarise {plan.file:q} 2> {log:q}"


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
    shell:
        "{JOB:q} theory {plan.file:q} {wildcards.scenario:q} {output:q} 2> {log:q}"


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
        shell:
            "{JOB:q} audit {plan.file:q} {output:q} 2> {log:q}"
