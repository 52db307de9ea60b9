"""The baseline for the workflow: all of the paper's work in one process, with no Snakemake.

Replicates go straight from the simulator to the estimators, through no file.
"""

from pathlib import Path

import pyarrow.parquet as pq
from outcome import ROOT

from markov_poisoning.display.figures.context import Context
from markov_poisoning.display.figures.draw import write_figures
from markov_poisoning.display.report import write_report
from markov_poisoning.display.tables import write_tables
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.batches import batches_of
from markov_poisoning.study.collect import collect, write_provenance
from markov_poisoning.study.file.load import load_study
from markov_poisoning.study.parquet import to_table
from markov_poisoning.study.plan import Plan
from markov_poisoning.study.rows import columns_of, fit_replicate
from markov_poisoning.study.summary import write_summary
from markov_poisoning.study.theory import write_theory

study = load_study([ROOT / "config/config.yaml"])
plan = Plan(study)
batches = [batch for scenario in study.scenarios for batch in batches_of(scenario)]
for batch, path in zip(batches, plan.batch_files, strict=True):
    cell, rows, sample = batch.cell, [], None
    for replicate in batch.replicates:
        if sample != (sample := cell.plan.sample_of(replicate)):
            training = cell.training(sample)
        problem = Problem(cell.trajectory(replicate).values, training, batch.analysis.options)
        rows += fit_replicate(batch, replicate, problem)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(to_table(columns_of(rows)), path)

collect(study, plan.batch_files, plan.estimates)
write_provenance(study, f"{plan.results}/provenance.json")
write_summary(study.scenarios, plan.estimates, plan.summary)
for path in plan.theory_files(study.tables + study.figures):
    write_theory(plan.scenarios[Path(path).parent.name], path)
write_tables(study, plan.results)
write_figures(study.figures, Context(plan.results, study.audit), plan.figures)
write_report(study, plan.results, plan.figures, f"{plan.results}/report.html")
