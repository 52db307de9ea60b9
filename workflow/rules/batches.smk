# Simulate, train and fit, one batch of replicates at a time.
# On a cluster, the three rules of a batch are one job.


rule simulate:
    output:
        temp(f"{plan.results}/trajectories/{{batch}}.parquet"),
    log:
        f"{plan.logs}/simulate/{{batch}}.log",
    priority: lambda wildcards: plan.priorities[wildcards.batch]
    group:
        "batch"
    threads: 1
    resources:
        mem_mb=lambda wildcards: plan.batches[wildcards.batch].mem_mb,
        runtime=lambda wildcards: plan.batches[wildcards.batch].minutes,
    params:
        job=job("simulate"),
        batch=lambda wildcards: plan.batches[wildcards.batch].encoded,
    shell:
        "{params.job:q} {params.batch:q} {output:q} 2> {log:q}"


rule gold_standard:
    output:
        temp(f"{plan.results}/training/{{batch}}.parquet"),
    log:
        f"{plan.logs}/gold_standard/{{batch}}.log",
    priority: lambda wildcards: plan.priorities[wildcards.batch]
    group:
        "batch"
    threads: 1
    resources:
        mem_mb=lambda wildcards: plan.batches[wildcards.batch].mem_mb,
        runtime=lambda wildcards: plan.batches[wildcards.batch].minutes,
    params:
        job=job("gold_standard"),
        batch=lambda wildcards: plan.batches[wildcards.batch].encoded,
    shell:
        "{params.job:q} {params.batch:q} {output:q} 2> {log:q}"


rule fit:
    input:
        rules.simulate.output,
        rules.gold_standard.output,
    output:
        plan.batch_file("{batch}"),
    log:
        plan.fit_log("{batch}"),
    priority: lambda wildcards: plan.priorities[wildcards.batch]
    group:
        "batch"
    threads: 1  # whole batches keep a laptop busy; raise it with --set-threads fit=N
    resources:
        mem_mb=lambda wildcards, threads: threads * plan.batches[wildcards.batch].mem_mb,
        runtime=lambda wildcards: plan.batches[wildcards.batch].minutes,
    params:
        job=job("fit"),
        batch=lambda wildcards: plan.batches[wildcards.batch].encoded,
    shell:
        "{params.job:q} {params.batch:q} {input:q} {output:q} {log:q} {threads} 2> {log:q}"
