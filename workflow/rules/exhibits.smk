# Tables, figures and the report.

from markov_poisoning.study.exhibits.wording import caption_of

if study.tables:

    rule tables:
        input:
            **plan.inputs_of(study.tables),
        output:
            [
                report(path, caption="../report/table.rst", category="Tables")
                for path in plan.table_files()
            ],
        log:
            f"{plan.logs}/tables.log",
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            code=plan.code_of("study", "plotting"),
        shell:
            "{JOB:q} tables {plan.file:q} 2> {log:q}"


for job in plan.figure_jobs():

    rule:
        name:
            job.name
        input:
            **job.inputs,
        output:
            [
                report(
                    # Left in place, so that a picture which looks the same keeps its bytes.
                    update(f"{plan.figures}/{figure.name}.png"),
                    category="Figures",
                    subcategory=figure.kind,
                    labels={"figure": figure.name, "shows": caption_of(figure)},
                )
                for figure in job.figures
            ],
            [f"{plan.figures}/{figure.name}.pdf" for figure in job.figures],
        log:
            f"{plan.logs}/{job.name}.log",
        priority: 1 if "summary" in job.inputs else len(plan.batches) + 2  # long, so never last
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            figures=[figure.name for figure in job.figures],
            code=plan.code_of("study", "plotting"),
        shell:
            "{JOB:q} draw {plan.file:q} {params.figures:q} 2> {log:q}"


for name, files in plan.figure_targets().items():

    rule:
        name:
            name
        input:
            files,


rule html_report:
    input:
        rules.collect.output.provenance,
        plan.summary,
        plan.table_files(),
        plan.figure_files("png"),
        plan.agreement,
        plan.solutions,
    output:
        f"{plan.results}/report.html",
    log:
        f"{plan.logs}/html_report.log",
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=30,
    params:
        code=plan.code_of("study", "plotting"),
    shell:
        "{JOB:q} report {plan.file:q} {output:q} 2> {log:q}"
