# A precision to reach, or a question to solve, adds batches round by round.

if study.has_rounds:

    checkpoint next_round:
        input:
            lambda wildcards: [plan.batch_file(name) for name in plan.evidence[wildcards.round]],
        output:
            plan.round_file("{round}"),
        log:
            f"{plan.logs}/next_round/{{round}}.log",
        priority: len(plan.batches) + 2
        localrule: True
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=60,
        params:
            job=job("next_round", plan),
        shell:
            "{params.job:q} {wildcards.round:q} 2> {log:q}"

    # Snakemake checks neither the inputs nor the params of a rule that waits for a checkpoint.
    # So only this rule waits, and the others take its output.
    rule rounds:
        input:
            lambda wildcards: plan.follow_rounds(
                lambda name: checkpoints.next_round.get(round=name)
            ),
        output:
            plan.rounds,
        log:
            f"{plan.logs}/rounds.log",
        priority: 1
        localrule: True
        threads: 1
        resources:
            mem_mb=500,
            runtime=10,
        params:
            job=job("rounds", plan),
        shell:
            "{params.job:q} 2> {log:q}"


if study.questions:

    rule solve:
        input:
            plan.all_fits(),
        output:
            [
                report(path, caption="../report/solutions.rst", category="Summary")
                for path in plan.solutions
            ],
        log:
            f"{plan.logs}/solve.log",
        priority: 1
        localrule: True
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            job=job("solve", plan),
            code=plan.code_of("study"),
        shell:
            "{params.job:q} 2> {log:q}"
