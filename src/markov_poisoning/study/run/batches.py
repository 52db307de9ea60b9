"""This module cuts a scenario into batches, which are the units of a study's work."""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from markov_poisoning.codec import Codec, canonical_json
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS, Method
from markov_poisoning.model import gold_standards, laws, poisoning
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.record import Code, code_that_ran
from markov_poisoning.study.spec import design, label_model, r_function, user_supplied
from markov_poisoning.study.spec.design import Analysis, Estimator, Renamed, Scenario, method_of
from markov_poisoning.study.spec.user_supplied import UserFunction

_SCRATCH_VALUES = 2**24  # 128 MB of intermediate files
_SECONDS = 15  # of fitting in a batch: long beside a job's start, and little to lose to a stop
_MOST_REPLICATES = 5000  # in a batch, however quick they are
_OWN = Method("", "own", METHODS[DEFAULT_METHOD].seconds)  # a guess at a user's estimator


@dataclass(frozen=True)
class Batch:
    """A batch is a run of replicates of one cell, fitted by one family of estimators."""

    cell: Cell
    analysis: Analysis
    first: int
    last: int

    @property
    def replicates(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def samples(self) -> range:
        """Return the numbers of the training samples that its replicates use."""
        plan = self.cell.plan
        return range(plan.sample_of(self.first), plan.sample_of(self.last) + 1)

    @property
    def family(self) -> str:
        first = self.analysis.estimators[0]
        return (METHODS[first] if isinstance(first, str) else _OWN).family

    @property
    def built_in(self) -> list[Method]:
        methods = map(method_of, self.analysis.estimators)
        return [METHODS[each] for each in methods if isinstance(each, str)]

    @cached_property
    def encoded(self) -> str:
        return canonical_json(self)

    @staticmethod
    def decoded(text: str) -> "Batch":
        modules = (sys.modules[__name__], design, label_model, user_supplied, r_function)
        codec = Codec(modules=(*modules, gold_standards, laws, poisoning))
        return codec.decode(json.loads(text))

    @property
    def fits(self) -> int:
        return len(self.replicates) * len(self.analysis.estimators)

    @property
    def own_functions(self) -> list[UserFunction]:
        """Return the users' estimators, measures and processes that its jobs call."""
        model = self.cell.model
        processes = (model.gold, getattr(model.poison, "process", model.gold))
        methods = map(method_of, self.analysis.estimators)
        measures = (each.function for each in self.analysis.measures)
        of_processes = (value for each in processes for value in vars(each).values())
        parts = [*methods, *measures, *of_processes]
        return list(dict.fromkeys(part for part in parts if isinstance(part, UserFunction)))

    def code_that_ran(self) -> Code:
        """Return the code that this process has run, if it called any function of a user's.

        Otherwise the name of the batch's file already tells its code.
        """
        packages = [re.split("[.:]", str(function))[0] for function in self.own_functions]
        return code_that_ran(packages) if packages else {}

    @property
    def seconds(self) -> float:
        return len(self.replicates) * _seconds_a_replicate(self.cell, self.analysis)

    @property
    def minutes(self) -> int:
        """Return the time to ask a cluster for, which is ten times the estimate, for slow nodes."""
        return 10 + round(10 * self.seconds / 60)

    @property
    def mem_mb(self) -> int:
        return 600 + (self.cell.n + self.cell.plan.size(self.cell.n)) // 1500


def _seconds_a_replicate(cell: Cell, analysis: Analysis) -> float:
    """Return a rough running time on one core."""
    fitting = sum(METHODS.get(str(method_of(each)), _OWN).seconds for each in analysis.estimators)
    extras = 0.02 * (analysis.intervals + analysis.decoding + analysis.detection)
    extras += 0.005 * (analysis.poison_law + len(analysis.measures))
    work = (cell.n + cell.plan.size(cell.n)) / 15_000 + (analysis.options.knots / 128) ** 2
    return (fitting + extras) * work / 2


def batches_of(scenario: Scenario, done: int = 0) -> Iterator[Batch]:
    """Yield the batches of the replicates after `done`.

    Their size does not depend on the number of replicates, so adding some keeps the full batches.
    """
    families: dict[Estimator, list[Estimator]] = {}
    for estimator in sorted(scenario.analysis.estimators, key=str):
        if isinstance(estimator, Renamed):  # the rest of its entry changes no fit
            estimator = Renamed(estimator.name, estimator.method, estimator.arguments)
        family = METHODS[estimator].family if isinstance(estimator, str) else estimator
        families.setdefault(family, []).append(estimator)
    measures = tuple(replace(each, returns=()) for each in scenario.analysis.measures)  # likewise
    for estimators, n in product(families.values(), scenario.sizes):
        cell, plan = Cell.of(scenario, n), scenario.training
        limit = None if isinstance(method_of(estimators[0]), str) else scenario.analysis.time_limit
        analysis = replace(
            scenario.analysis, estimators=tuple(estimators), time_limit=limit, measures=measures
        )
        # A sample of pairs has three columns, and its replicates share them.
        values_a_replicate = n + 3 * plan.size(n) / plan.replicates_per_sample
        by_space = _SCRATCH_VALUES / values_a_replicate
        by_time = _SECONDS / _seconds_a_replicate(cell, analysis)
        size = scenario.batch_size or max(1, int(min(by_space, by_time, _MOST_REPLICATES)))
        for first in range(done + 1, scenario.replicates + 1, size):
            yield Batch(cell, analysis, first, min(first + size - 1, scenario.replicates))
