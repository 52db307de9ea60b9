# Simulate, train and fit, one batch of replicates at a time.
#
# These are `shell` rules because a `script` adds a third of a second to each of many short jobs.

import sys

# One BLAS thread a process: joblib uses the job's threads, and results never depend on them.
JOB = [
    "env",
    *(f"{library}_NUM_THREADS=1" for library in ("OMP", "OPENBLAS", "MKL")),
    # glibc would otherwise hand each replicate's memory back, and fault it in again.
    *("MALLOC_TRIM_THRESHOLD_=67108864", "MALLOC_MMAP_THRESHOLD_=33554432"),
    *(sys.executable, "-P", "-m", "markov_poisoning.study"),
]


def batch_job(attribute):
    return lambda wildcards: getattr(plan.batches[wildcards.batch], attribute)


def priority_of(wildcards):
    return plan.priorities[wildcards.batch]


def minutes_of(wildcards):
    """Ten times the estimate, for slow nodes."""
    return 10 + round(10 * plan.batches[wildcards.batch].seconds / 60)


rule simulate:
    output:
        temp(plan.results + "/trajectories/{batch}.parquet"),
    log:
        plan.logs + "/simulate/{batch}.log",
    priority: priority_of
    threads: 1
    resources:
        mem_mb=batch_job("mem_mb"),
        runtime=minutes_of,
    params:
        batch=batch_job("encoded"),
    shell:
        "{JOB:q} simulate {params.batch:q} {output:q} 2> {log:q}"


rule gold_standard:
    output:
        temp(plan.results + "/training/{batch}.parquet"),
    log:
        plan.logs + "/gold_standard/{batch}.log",
    priority: priority_of
    threads: 1
    resources:
        mem_mb=batch_job("mem_mb"),
        runtime=minutes_of,
    params:
        batch=batch_job("encoded"),
    shell:
        "{JOB:q} gold_standard {params.batch:q} {output:q} 2> {log:q}"


rule fit:
    input:
        rules.simulate.output,
        rules.gold_standard.output,
    output:
        plan.results + "/batches/{batch}.parquet",
    log:
        plan.logs + "/fit/{batch}.log",
    priority: priority_of
    threads: 1  # whole batches keep a laptop busy; raise it with --set-threads fit=N
    resources:
        mem_mb=lambda wildcards, threads: threads * plan.batches[wildcards.batch].mem_mb,
        runtime=minutes_of,
    params:
        batch=batch_job("encoded"),
    shell:
        "{JOB:q} fit {params.batch:q} {input:q} {output:q} {threads} 2> {log:q}"
