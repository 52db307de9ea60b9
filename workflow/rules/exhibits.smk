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
        localrule: True
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            job=job("tables", plan),
            code=plan.code_of("study", "plotting"),
        shell:
            "{params.job:q} 2> {log:q}"


for drawing in plan.figure_jobs():

    rule:
        name:
            drawing.name
        input:
            **drawing.inputs,
        output:
            [
                report(
                    # Left in place, so that a picture which looks the same keeps its bytes.
                    update(f"{plan.figures}/{figure.name}.png"),
                    category="Figures",
                    subcategory=figure.kind,
                    labels={"figure": figure.name, "shows": caption_of(figure)},
                )
                for figure in drawing.figures
            ],
            [f"{plan.figures}/{figure.name}.pdf" for figure in drawing.figures],
        log:
            f"{plan.logs}/{drawing.name}.log",
        priority: 1 if "summary" in drawing.inputs else len(plan.batches) + 2  # long, so never last
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            job=job("draw", plan),
            figures=[figure.name for figure in drawing.figures],
            code=plan.code_of("study", "plotting"),
        shell:
            "{params.job:q} {params.figures:q} 2> {log:q}"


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
    localrule: True
    threads: 1
    resources:
        mem_mb=plan.summary_mem_mb(),
        runtime=30,
    params:
        job=job("report", plan),
        code=plan.code_of("study", "plotting"),
    shell:
        "{params.job:q} {output:q} 2> {log:q}"
