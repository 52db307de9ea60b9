"""This module decides each round's batches from the fits so far, and at last writes the answers.

Every decision is a function of the fits alone, so cores and kills change nothing.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise, takewhile
from typing import Any

import pandas as pd

from markov_poisoning.storage import FORMAT_VERSION, write_text
from markov_poisoning.study.analysis.solving import Search
from markov_poisoning.study.analysis.summary import shortfall, summarise_fits, write_csv
from markov_poisoning.study.run.batches import Batch, batches_of
from markov_poisoning.study.run.collect import read_fits
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.design import Question, Scenario
from markov_poisoning.study.spec.solve_keys import probe

_MOST_GROWTH = 8  # in one round, since one wild fit can make a pilot ask for far too many

Cells = dict[tuple[str, int], list[str]]  # the batches' files, by scenario and size


def write_round(plan: Plan, name: str) -> None:
    """Write the list of the batches that a precision or a question still needs."""
    cells, batches = _cells(plan, plan.evidence[name]), list[Batch]()
    for scenario in (each for each in plan.study.scenarios if each.precision):
        for n in scenario.sizes:
            batches += _towards_precision(replace(scenario, sizes=(n,)), cells[scenario.name, n])
    for question in plan.study.questions:
        search = _search(question, cells)
        done = search.probes.set_index("value")["replicates"].to_dict()
        for value, more in search.next_probes().items():
            scenario = replace(probe(question, value), replicates=done.get(value, 0) + more)
            batches += batches_of(scenario, done.get(value, 0))
    write_text(plan.round_file(name), json.dumps([batch.encoded for batch in batches]))


def write_solutions(plan: Plan) -> None:
    """Write solutions.csv, and the probes behind it as probes.csv."""
    cells = _cells(plan, plan.current)
    searches = [_search(question, cells) for question in plan.study.questions]
    solutions = pd.DataFrame([each.solution() for each in searches])
    probes = pd.concat({each.question.name: each.probes for each in searches}, names=["name"])
    for frame, path in zip((solutions, probes.reset_index("name")), plan.solutions, strict=True):
        write_csv(frame.assign(format_version=FORMAT_VERSION), path)


def _cells(plan: Plan, names: list[str]) -> Cells:
    cells: Cells = {}
    for name in names:
        cell = plan.batches[name].cell
        cells.setdefault((cell.scenario, cell.n), []).append(plan.batch_file(name))
    return cells


def _summary(scenario: Scenario, paths: list[str]) -> list[dict[str, Any]]:
    by_estimator = read_fits(paths).to_pandas().groupby("estimator")
    return [row for _, fits in by_estimator for row in summarise_fits(scenario, fits)]


def _towards_precision(scenario: Scenario, paths: list[str]) -> Iterator[Batch]:
    """Yield the further batches that one cell needs to reach its precision."""
    assert scenario.precision
    rows = _summary(scenario, paths)
    done = rows[0]["replicates"]
    needed_growth = max(shortfall(row, scenario.precision) for row in rows)
    growth = min(needed_growth, _MOST_GROWTH)
    for start, stop in pairwise(ladder(scenario.replicates, scenario.precision.at_most)):
        if done <= start < done * growth:
            yield from batches_of(replace(scenario, replicates=stop), start)


def ladder(pilot: int, cap: int) -> list[int]:
    """Return the counts at which a cell may stop: 1, 1.5, 2, 3, 4, 6… times the pilot.

    They do not depend on the precision, so another one reuses every finished batch.
    """
    multiples = (step * 2**doublings for doublings in count() for step in (1, 1.5))
    stops = (math.ceil(pilot * multiple) for multiple in multiples)
    below_cap = takewhile(lambda stop: stop < cap, stops)
    return [*dict.fromkeys(below_cap), cap]


def _search(question: Question, cells: Cells) -> Search:
    """Return the state of the question's search, from the summaries of its probes so far."""
    probes = []
    for (name, _), paths in cells.items():
        if (value := question.value_probed_by(name)) is not None:
            rows = {row["parameter"]: row for row in _summary(probe(question, value), paths)}
            row, statistic = rows.get(question.parameter, {}), question.statistic
            counts = [rows["alpha"][key] for key in ("replicates", "failures")]
            measured = [row.get(key, math.nan) for key in (statistic, f"{statistic}_mcse")]
            probes.append([value, *counts, *measured])
    columns = ["value", "replicates", "failures", "estimate", "mcse"]
    return Search(question, pd.DataFrame(sorted(probes), columns=columns))
