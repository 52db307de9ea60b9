"""The tables of pairs, and their fit by EM.

A state is one vector: r, λ = 1 − α − β, f0, f1, and then G0 at each lag. What is hidden is which
values of a pair are poison. G0 is updated to the pairs that are clean, in the series or in the
training data, and then scaled until both its margins are f0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from markov_poisoning.arrays import Array, Integers, present
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.maximum import leap
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import Blocks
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


RATE, FADING = 0, 1
EDGE = 1e-4  # the least of r, α, β and of their complements
_TINY = 1e-9  # a count: it keeps every cell possible
_SWITCHES = 2.0  # imagined, one each way: the penalty is this many times log(α + β)
_MOST_ROUNDS = 500


@compiled
def converge(
    start: Array, data: tuple[Array, Array, Array, Array], hold_rate: bool
) -> tuple[Array, bool]:
    """data: the three `Tables`, and the weight of each lag."""
    state, once, twice = start.copy(), start.copy(), start.copy()
    leading, longest = 2 + 2 * len(data[2]), 4.0  # G0 follows the leading entries closely
    for _ in range(_MOST_ROUNDS):
        _step(state, once, data, hold_rate)
        _step(once, twice, data, hold_rate)
        move = 0.0
        for i in range(leading):
            move += (once[i] - state[i]) ** 2
        if move < 1e-12:
            return twice, True
        if leap(state, once, twice, leading, longest) == longest:
            longest = min(2 * longest, 1000.0)
        for i in range(len(state)):
            state[i] = state[i] if i == FADING else max(state[i], 0.3 * twice[i])
        state[RATE] = min(state[RATE], (1 + twice[RATE]) / 2)
        state[FADING] = _allowed(state[FADING], state[RATE])
        _step(state, once, data, hold_rate)
        _step(once, state, data, hold_rate)
    return state, False


@compiled
def _allowed(fading: float, rate: float) -> float:
    return min(max(fading, 1 - (1 - EDGE) / max(rate, 1 - rate)), 1 - EDGE)


@compiled
def _step(
    state: Array, new: Array, data: tuple[Array, Array, Array, Array], hold_rate: bool
) -> None:
    series, gold_pairs, gold_values, weights = data
    lags, cells, _ = series.shape
    rate, fading = state[RATE], state[FADING]
    f0, f1 = state[2 : 2 + cells], state[2 + cells : 2 + 2 * cells]
    joint = state[2 + 2 * cells :].reshape(series.shape)
    new_joint = new[2 + 2 * cells :].reshape(series.shape)
    clean, poison = gold_values + _TINY, np.full(cells, _TINY)  # values, in each cell
    poisoned = total = 0.0
    score, information = -_SWITCHES / (1 - fading), _SWITCHES / (1 - fading) ** 2  # the penalty's
    for lag in range(lags):
        mixed = rate * (1 - rate) * (1 - fading ** (lag + 1))  # c_h
        neither, both = 1 - rate - mixed, rate - mixed
        with_none = with_one = with_two = 0.0  # pairs, by their poisoned values
        for i in range(cells):
            for j in range(cells):
                at = (lag, i, j)
                none, two = neither * joint[at], both * f1[i] * f1[j]
                first, second = mixed * f1[i] * f0[j], mixed * f0[i] * f1[j]
                share = weights[lag] * series[lag, i, j] / (none + first + second + two + 1e-300)
                new_joint[at] = share * none + weights[lag] * gold_pairs[lag, i, j] + _TINY
                clean[i] += new_joint[at] + share * second
                clean[j] += new_joint[at] + share * first
                poison[i] += share * (first + two)
                poison[j] += share * (second + two)
                with_none += share * none
                with_one += share * (first + second)
                with_two += share * two
        count = with_none + with_one + with_two
        poisoned, total = poisoned + with_one / 2 + with_two, total + count
        slope = -rate * (1 - rate) * (lag + 1) * fading**lag  # of c_h in λ
        score += slope * (with_one / mixed - with_none / neither - with_two / both)
        information += slope**2 * count * (2 / mixed + 1 / neither + 1 / both)

    new[RATE] = rate if hold_rate else min(max(poisoned / total, EDGE), 1 - EDGE)
    new[FADING] = _allowed(fading + score / information, new[RATE])
    all_clean, all_poison = clean.sum(), poison.sum()
    for i in range(cells):
        new[2 + i], new[2 + cells + i] = clean[i] / all_clean, poison[i] / all_poison
    for lag in range(lags):
        _scale_to(new[2 : 2 + cells], new_joint[lag])


@compiled
def _scale_to(margin: Array, table: Array) -> None:
    """Three rounds of proportional fitting: the rows, then the columns."""
    cells = len(margin)
    column_totals, column_factors = np.empty(cells), np.empty(cells)
    for _ in range(3):
        column_totals[:] = 0.0
        for i in range(cells):
            row_total = 0.0
            for j in range(cells):
                row_total += table[i, j]
            row_factor = margin[i] / row_total
            for j in range(cells):
                table[i, j] *= row_factor
                column_totals[j] += table[i, j]
        for j in range(cells):
            column_factors[j] = margin[j] / column_totals[j]
        for i in range(cells):
            for j in range(cells):
                table[i, j] *= column_factors[j]


@dataclass(frozen=True, eq=False)
class Solution:
    rate: float  # r
    fading: float  # λ = 1 − α − β
    gold: Array  # f0
    poison: Array  # f1
    gold_pairs: Array  # G0, as (lags, cells, cells)
    converged: bool = False

    @classmethod
    def first_guess(cls, tables: Tables) -> "Solution":
        """A little more poison than the least that leaves f1 positive, and no memory."""
        gold = tables.gold_values + tables.gold_pairs[0].sum(axis=1) + 0.01
        gold, seen = gold / gold.sum(), tables.series[0].sum(axis=1) / tables.series[0].sum()
        least = 1 - ((seen + 0.002) / (gold + 0.002)).min()
        rate = float(np.clip(least + 0.1 * (1 - least), 0.02, 0.97))
        poison = np.maximum(seen - (1 - rate) * gold, 0.02 * seen + 1e-6)
        pairs = tables.gold_pairs + 0.1
        pairs /= pairs.sum(axis=(1, 2), keepdims=True)
        return cls(rate, 0.0, gold, poison / poison.sum(), pairs)

    def parameters(self) -> Array:
        """α, β and r."""
        return np.array([*(1 - self.fading) * np.array([self.rate, 1 - self.rate]), self.rate])

    def improved(self, tables: Tables, weights: Array, at_rate: float | None = None) -> "Solution":
        """EM's limit from here. With `at_rate`, r is held there."""
        rate = at_rate or self.rate
        fading = max(self.fading, 1 - (1 - EDGE) / max(rate, 1 - rate))
        poison = 0.98 * self.poison + 0.02 * self.gold  # EM never revives an empty cell
        start = np.concatenate([[rate, fading], self.gold, poison, self.gold_pairs.ravel()])
        data = (tables.series, tables.gold_pairs, tables.gold_values, weights)
        state, converged = converge(start, data, at_rate is not None)
        rate, fading = state[:2].tolist()
        rows = state[2:].reshape(-1, len(poison))
        gold, poison, pairs = rows[0], rows[1], rows[2:].reshape(tables.series.shape)
        return Solution(rate, fading, gold, poison, pairs, converged)

    def expected(self, like: Tables) -> Tables:
        """The tables that it predicts, with the totals of `like`."""
        rate, lags = self.rate, np.arange(1, len(self.gold_pairs) + 1)[:, None, None]
        mixed = rate * (1 - rate) * (1 - self.fading**lags)
        crossed = np.outer(self.gold, self.poison)
        chances = (1 - rate - mixed) * self.gold_pairs + mixed * (crossed + crossed.T)
        chances += (rate - mixed) * np.outer(self.poison, self.poison)
        return Tables(
            chances * like.series.sum(axis=(1, 2), keepdims=True),
            self.gold_pairs * like.gold_pairs.sum(axis=(1, 2), keepdims=True),
            self.gold * like.gold_values.sum(),
        )
