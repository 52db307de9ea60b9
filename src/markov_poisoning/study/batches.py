"""Batches: runs of replicates of one cell, fitted by one family of estimators."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.study.cells import Cell
from markov_poisoning.study.design import Analysis, Scenario
from markov_poisoning.study.plugins import UserFunction

_SCRATCH_VALUES = 2**24  # 128 MB of intermediate files
_SLOW_VALUES = 2_000_000  # a quarter of a minute for the likelihood
_MOST_REPLICATES = 5000


@dataclass(frozen=True)
class Batch:
    cell: Cell
    analysis: Analysis
    first: int
    last: int

    @property
    def replicates(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def samples(self) -> range:
        plan = self.cell.plan
        return range(plan.sample_of(self.first), plan.sample_of(self.last) + 1)

    @property
    def family(self) -> str:
        return _family(self.analysis.estimators[0])


def _family(estimator: str | UserFunction) -> str:
    return METHODS[estimator].family if isinstance(estimator, str) else str(estimator)


def _layout(scenario: Scenario) -> Iterator[tuple[int, Analysis, range]]:
    """For each size and family, the first replicates of its batches.

    The batch size does not depend on the number of replicates, so more of them add batches
    and leave the full ones as they are.
    """
    families: dict[str, list[str | UserFunction]] = {}
    for estimator in sorted(scenario.analysis.estimators, key=str):
        families.setdefault(_family(estimator), []).append(estimator)
    plan = scenario.training
    for family, estimators in families.items():
        analysis = replace(scenario.analysis, estimators=tuple(estimators))
        quick = family == "contrasts" and not (analysis.intervals or analysis.decoding)
        for n in scenario.sizes:
            size = int(_SCRATCH_VALUES / (n + 3 * plan.size(n) / plan.replicates_per_sample))
            size = min(size, _MOST_REPLICATES if quick else min(_SLOW_VALUES // n, 500))
            yield (
                n,
                analysis,
                range(1, scenario.replicates + 1, scenario.batch_size or max(size, 1)),
            )


def count_batches(scenario: Scenario) -> int:
    return sum(len(firsts) for _, _, firsts in _layout(scenario))


def batches_of(scenario: Scenario) -> Iterator[Batch]:
    for n, analysis, firsts in _layout(scenario):
        for first in firsts:
            last = min(first + firsts.step - 1, scenario.replicates)
            yield Batch(Cell.of(scenario, n), analysis, first, last)
