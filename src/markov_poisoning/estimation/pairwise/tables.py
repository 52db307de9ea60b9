"""The series and its training data as counts: of values in cells, and of pairs of cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from markov_poisoning.arrays import Array, Integers, present
from markov_poisoning.estimation.blocks import Blocks
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.grid import Grid

_MOST_BLOCKS = 50
_EXACT = 1e4  # a known law counts as a sample so many times the series
_TAILS = 1.3  # above 1, the outer cells are the finer, where the two laws differ most


@dataclass(frozen=True, eq=False)
class Tables:
    series: Array  # (lags, cells, cells)
    gold_pairs: Array  # (lags, cells, cells)
    gold_values: Array  # (cells,), of those that are in no pair

    def up_to(self, lags: int) -> "Tables":
        return Tables(self.series[:lags], self.gold_pairs[:lags], self.gold_values)


class Binned:
    def __init__(self, problem: Problem, most_lags: int) -> None:
        self._problem, training = problem, problem.training
        self.grid = _cells(present(problem.series), training.representative())
        self._series = self.grid.bins(problem.series)
        self._values, self._first, self._second = map(self.grid.bins, training.observations())
        self.lags = most_lags if training.in_time_order else 1

    def tables(self) -> Tables:
        return Tables(*(counts.sum(axis=0) for counts in self._counts(self.lags, 1, 1)))

    def in_blocks(self, lags: int) -> tuple[Array, Array, Array]:
        """The three tables with a first axis of blocks, which are nearly independent."""
        gold = _block_count(self._values) if self._problem.training.in_time_order else _MOST_BLOCKS
        return self._counts(lags, _block_count(self._series), gold)

    def _counts(self, lags: int, blocks: int, gold_blocks: int) -> tuple[Array, Array, Array]:
        training, cells = self._problem.training, self.grid.missing
        series = self._lagged(self._series, lags, blocks)
        if training.in_time_order:
            return series, self._lagged(self._values, lags, gold_blocks), np.zeros((1, cells))
        if len(self._values):
            pairs = self._pairs(self._first, self._second, gold_blocks)
            values = self._pairs(self._values, self._values, gold_blocks)
            return series, pairs[:, None], values.sum(axis=2)
        cdf, joint = training.cdfs_on(self.grid)
        bordered = np.block([[joint, cdf[:, None]], [cdf, np.ones(1)]])
        masses = np.diff(np.diff(bordered, axis=0, prepend=0), axis=1, prepend=0).clip(0)
        return series, _EXACT * len(self._series) * masses[None, None], np.zeros((1, cells))

    def _lagged(self, bins: Integers, lags: int, blocks: int) -> Array:
        tables = [self._pairs(bins[:-lag], bins[lag:], blocks) for lag in range(1, lags + 1)]
        return np.stack(tables, axis=1)

    def _pairs(self, first: Integers, second: Integers, blocks: int) -> Array:
        """(blocks, cells, cells), without the pairs that have a gap."""
        width = self.grid.missing + 1
        codes = first * width + second
        if blocks > 1:
            codes += np.arange(len(codes)) * blocks // len(codes) * width**2
        counts = np.bincount(codes, minlength=blocks * width**2).reshape(blocks, width, width)
        return counts[:, :-1, :-1].astype(float)


def _cells(values: Array, gold: Array) -> Grid:
    """At quantiles of the series and the gold standard together; 12 of them for 5000 values."""
    count = min(round(12 * (min(len(values), 3 * len(gold)) / 5000) ** 0.2), 24)
    as_many = gold[np.linspace(0, len(gold) - 1, len(values)).astype(np.intp)]
    levels = ndtr(_TAILS * ndtri(np.arange(1, count) / count))
    return Grid(np.unique(Grid.at_quantiles(np.append(values, as_many), levels).knots))


def _block_count(bins: Integers) -> int:
    blocks = Blocks.serial(bins.astype(float))
    return int(np.clip(blocks.length // (4 * blocks.part), 10, _MOST_BLOCKS))
