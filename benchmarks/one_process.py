"""The baseline for the workflow: all of the paper's work in one process, with no Snakemake.

Replicates go straight from the simulator to the estimators, through no file.
"""

from pathlib import Path

import pyarrow.parquet as pq
from outcome import ROOT

from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.analysis.summary import write_summary
from markov_poisoning.study.analysis.theory import write_theory
from markov_poisoning.study.exhibits.figures.draw import write_figures
from markov_poisoning.study.exhibits.report import write_report
from markov_poisoning.study.exhibits.tables import write_tables
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.run.collect import collect, write_provenance
from markov_poisoning.study.run.parquet import to_table
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.run.rows import columns_of, fit_row
from markov_poisoning.study.spec.load import load_study

study = load_study([ROOT / "config/config.yaml"])
plan = Plan(study)
batches = [batch for scenario in study.scenarios for batch in batches_of(scenario)]
for batch, path in zip(batches, plan.batch_files, strict=True):
    cell, rows, sample = batch.cell, [], None
    for replicate in batch.replicates:
        if sample != (sample := cell.plan.sample_of(replicate)):
            training = cell.training(sample)
        problem = Problem(cell.trajectory(replicate).values, training, batch.analysis.options)
        rows += [fit_row(batch, replicate, each, problem) for each in batch.analysis.estimators]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(to_table(columns_of(rows)).replace_schema_metadata(Record().metadata()), path)

collect(study, plan.batch_files, plan.estimates)
write_provenance(study, f"{plan.results}/provenance.json")
write_summary(study.scenarios, plan.estimates, plan.summary)
for path in plan.theory_files(study.tables + study.figures):
    write_theory(plan.scenarios[Path(path).parent.name], path)
results = Results(study, plan.results)
write_tables(results)
write_figures(study.figures, results)
write_report(results, f"{plan.results}/report.html")
