# A precision to reach, or a question to solve, adds batches round by round.


def batch_files(wildcards):
    return plan.follow_rounds(lambda name: checkpoints.next_round.get(round=name))


if study.has_rounds:

    checkpoint next_round:
        input:
            lambda wildcards: [plan.batch_file(name) for name in plan.evidence[wildcards.round]],
        output:
            plan.round_file("{round}"),
        log:
            f"{plan.logs}/next_round/{{round}}.log",
        priority: len(plan.batches) + 2
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=60,
        shell:
            "{JOB:q} next_round {plan.file:q} {wildcards.round:q} 2> {log:q}"


if study.questions:

    rule solve:
        input:
            plan.manifest,
            batch_files,
        output:
            [
                report(path, caption="../report/solutions.rst", category="Summary")
                for path in plan.solutions
            ],
        log:
            f"{plan.logs}/solve.log",
        priority: 1
        threads: 1
        resources:
            mem_mb=plan.summary_mem_mb(),
            runtime=30,
        params:
            code=plan.code_of("study"),
        shell:
            "{JOB:q} solve {plan.file:q} 2> {log:q}"
