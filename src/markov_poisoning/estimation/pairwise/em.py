"""This module counts the pairs of values in cells, and fits their composite likelihood by EM.

`estimator` states the model. EM's state is one vector, which holds r, the chain's second eigenvalue
λ = 1 − α − β, f0, f1, and then G0 at each lag. What is hidden is which values of a pair are poison.
G0 is updated to the pairs that are clean, in the series or in the training data, and is then scaled
until both its margins are f0.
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
from markov_poisoning.model.training import pair_masses

_RATE, _EIGENVALUE = 0, 1  # their places in the state
EDGE = 1e-4  # r, 1 − r, 1 − α, 1 − β and α + β are at least this, so that each logarithm is finite

# The next three groups were set by trial on simulations.
# The cells grow in number as n^(1/5), which is the rate at which a kernel's bandwidth shrinks.
_CELLS, _AT_SIZE, _MOST_CELLS = 12, 5000, 24
_SIZE_PER_GOLD_VALUE = 3  # n counts as at most so many times the training data, if they are scarce
_TAILS = 1.3  # above 1, it makes the outer cells finer, where the two laws differ most

# The penalty is this many times log(α + β), as if the chain had been seen to switch once each way.
_SWITCHES = 2.0

# The bootstrap needs enough blocks to show a variance, and each must be long enough to forget.
_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 50

# A known law counts as a sample so many times the series, which makes it all but fixed.
_EXACT = 1e4
_PSEUDOCOUNT = 1e-9  # it is added to each expected count, and keeps every cell possible
_TINY = 1e-300  # it is added to a divisor that may be zero

# These govern how EM gets to its limit.
_MOST_ROUNDS = 500
_TOLERANCE = 1e-12  # on the squared length of a step, in r, λ, f0 and f1
_FIRST_LEAP, _LONGEST_LEAP = 4.0, 1000.0  # the bound on a leap doubles each time that it binds
_LEAST_KEPT = 0.3  # a leap leaves each probability at least this share of itself, and so positive
_REVIVAL = 0.02  # EM never fills an empty cell, so f1 starts with this share of f0 mixed in
_SCALING_ROUNDS = 3  # a few are enough, since every step of EM scales G0 again


@dataclass(frozen=True, eq=False)
class Tables:
    """The counts of pairs of cells in the series and in the training data, at each lag."""

    series: Array  # (lags, cells, cells)
    gold_pairs: Array  # (lags, cells, cells)
    gold_values: Array  # (cells,), the counts of the clean values that are in no pair

    def up_to(self, lags: int) -> "Tables":
        """Return the tables of the first `lags` lags."""
        return Tables(self.series[:lags], self.gold_pairs[:lags], self.gold_values)


class Binned:
    """A problem's series and training data, with each value replaced by its cell."""

    def __init__(self, problem: Problem, most_lags: int) -> None:
        self._problem, training = problem, problem.training
        self.grid = _cells(present(problem.series), training.representative())
        self._series = self.grid.bins(problem.series)
        self._values, self._first, self._second = map(self.grid.bins, training.observations())
        self.lags = most_lags if training.in_time_order else 1

    def tables(self) -> Tables:
        """Return the counts of all the pairs, at every lag that the training data show."""
        return Tables(*(counts.sum(axis=0) for counts in self._counts(self.lags, 1, 1)))

    def in_blocks(self, lags: int) -> tuple[Array, Array, Array]:
        """Return the three tables, each with a first axis of nearly independent blocks."""
        is_serial = self._problem.training.in_time_order
        gold_blocks = _block_count(self._values) if is_serial else _MOST_BLOCKS
        return self._counts(lags, _block_count(self._series), gold_blocks)

    def _counts(self, lags: int, blocks: int, gold_blocks: int) -> tuple[Array, Array, Array]:
        training, cells = self._problem.training, self.grid.missing
        series = self._lagged(self._series, lags, blocks)
        if training.in_time_order:
            return series, self._lagged(self._values, lags, gold_blocks), np.zeros((1, cells))
        if len(self._values):
            pairs = self._pairs(self._first, self._second, gold_blocks)
            values = self._pairs(self._values, self._values, gold_blocks)
            return series, pairs[:, None], values.sum(axis=2)
        masses = pair_masses(*training.cdfs_on(self.grid)).clip(0)  # the law is known exactly
        return series, _EXACT * len(self._series) * masses[None, None], np.zeros((1, cells))

    def _lagged(self, bins: Integers, lags: int, blocks: int) -> Array:
        tables = [self._pairs(bins[:-lag], bins[lag:], blocks) for lag in range(1, lags + 1)]
        return np.stack(tables, axis=1)

    def _pairs(self, first: Integers, second: Integers, blocks: int) -> Array:
        """Return the counts as (blocks, cells, cells), without the pairs that have a gap."""
        width = self.grid.missing + 1
        codes = first * width + second
        if blocks > 1:
            block_of_pair = np.arange(len(codes)) * blocks // len(codes)
            codes += block_of_pair * width**2
        counts = np.bincount(codes, minlength=blocks * width**2).reshape(blocks, width, width)
        return counts[:, :-1, :-1].astype(float)


def _cells(values: Array, gold: Array) -> Grid:
    """Return the cells' edges, at quantiles of an equal mixture of the series and the gold."""
    size = min(len(values), _SIZE_PER_GOLD_VALUE * len(gold))
    count = min(round(_CELLS * (size / _AT_SIZE) ** 0.2), _MOST_CELLS)
    as_many_gold = gold[np.linspace(0, len(gold) - 1, len(values)).astype(np.intp)]
    levels = ndtr(_TAILS * ndtri(np.arange(1, count) / count))
    edges = Grid.at_quantiles(np.append(values, as_many_gold), levels).knots
    return Grid(np.unique(edges))


def _block_count(bins: Integers) -> int:
    """Return the number of blocks, end to end, into which the bootstrap cuts a series."""
    blocks = Blocks.serial(bins.astype(float))
    return int(np.clip(blocks.length // blocks.size, _FEWEST_BLOCKS, _MOST_BLOCKS))


@compiled
def converge(
    start: Array, data: tuple[Array, Array, Array, Array], hold_rate: bool
) -> tuple[Array, bool]:
    """Return the state that accelerated EM reaches from `start`, and whether it converged.

    `data` holds the three arrays of `Tables`, and then the weight of each lag.
    """
    state, once, twice = start.copy(), start.copy(), start.copy()
    cells = len(data[2])
    leading = 2 + 2 * cells  # r, λ, f0 and f1 steer the search, since G0 follows them closely
    longest = _FIRST_LEAP
    for _ in range(_MOST_ROUNDS):
        _step(state, once, data, hold_rate)
        _step(once, twice, data, hold_rate)
        squared_step = 0.0
        for i in range(leading):
            squared_step += (once[i] - state[i]) ** 2
        if squared_step < _TOLERANCE:
            return twice, True
        if leap(state, once, twice, leading, longest) == longest:
            longest = min(2 * longest, _LONGEST_LEAP)

        # The leap may have left the parameter space. Bring it back, and settle it by two steps.
        for i in range(len(state)):
            if i != _EIGENVALUE:
                state[i] = max(state[i], _LEAST_KEPT * twice[i])
        state[_RATE] = min(state[_RATE], (1 + twice[_RATE]) / 2)
        state[_EIGENVALUE] = _allowed(state[_EIGENVALUE], state[_RATE])
        _step(state, once, data, hold_rate)
        _step(once, state, data, hold_rate)
    return state, False


@compiled
def _allowed(eigenvalue: float, rate: float) -> float:
    """Return the nearest λ at which α = r·(1 − λ) and β = (1 − r)·(1 − λ) are probabilities."""
    least = 1 - (1 - EDGE) / max(rate, 1 - rate)
    return min(max(eigenvalue, least), 1 - EDGE)


@compiled
def _step(
    state: Array, new: Array, data: tuple[Array, Array, Array, Array], hold_rate: bool
) -> None:
    """Write to `new` the state after one step of EM. λ takes one step of Fisher scoring."""
    series, gold_pairs, gold_values, weights = data
    lags, cells, _ = series.shape
    rate, eigenvalue = state[_RATE], state[_EIGENVALUE]
    f0, f1 = state[2 : 2 + cells], state[2 + cells : 2 + 2 * cells]
    joint = state[2 + 2 * cells :].reshape(series.shape)
    new_joint = new[2 + 2 * cells :].reshape(series.shape)

    # The E step adds up the expected numbers of clean and of poisoned values in each cell.
    clean = gold_values + _PSEUDOCOUNT
    poison = np.full(cells, _PSEUDOCOUNT)
    poisoned = total = 0.0
    # The score and the information for λ start from those of the penalty.
    score = -_SWITCHES / (1 - eigenvalue)
    information = _SWITCHES / (1 - eigenvalue) ** 2
    for lag in range(lags):
        # These are the chances that only a pair's first value is poison (c_h), neither, or both.
        mixed = rate * (1 - rate) * (1 - eigenvalue ** (lag + 1))
        neither = 1 - rate - mixed
        both = rate - mixed
        with_none = with_one = with_two = 0.0  # the expected pairs, by their poisoned values
        for i in range(cells):
            for j in range(cells):
                at = (lag, i, j)
                # P_h is the sum of four terms, which are named after the values that are poison.
                none = neither * joint[at]
                first = mixed * f1[i] * f0[j]
                second = mixed * f0[i] * f1[j]
                two = both * f1[i] * f1[j]
                share = weights[lag] * series[at] / (none + first + second + two + _TINY)
                new_joint[at] = share * none + weights[lag] * gold_pairs[at] + _PSEUDOCOUNT
                clean[i] += new_joint[at] + share * second
                clean[j] += new_joint[at] + share * first
                poison[i] += share * (first + two)
                poison[j] += share * (second + two)
                with_none += share * none
                with_one += share * (first + second)
                with_two += share * two
        count = with_none + with_one + with_two
        poisoned = poisoned + with_one / 2 + with_two
        total += count
        slope = -rate * (1 - rate) * (lag + 1) * eigenvalue**lag  # the derivative of c_h in λ
        score += slope * (with_one / mixed - with_none / neither - with_two / both)
        information += slope**2 * count * (2 / mixed + 1 / neither + 1 / both)

    # The M step turns the expected counts into shares.
    new[_RATE] = rate if hold_rate else min(max(poisoned / total, EDGE), 1 - EDGE)
    new[_EIGENVALUE] = _allowed(eigenvalue + score / information, new[_RATE])
    all_clean, all_poison = clean.sum(), poison.sum()
    for i in range(cells):
        new[2 + i] = clean[i] / all_clean
        new[2 + cells + i] = poison[i] / all_poison
    for lag in range(lags):
        _scale_to(new[2 : 2 + cells], new_joint[lag])


@compiled
def _scale_to(margin: Array, table: Array) -> None:
    """Scale the table in place towards both margins, by iterative proportional fitting."""
    cells = len(margin)
    column_totals, column_factors = np.empty(cells), np.empty(cells)
    for _ in range(_SCALING_ROUNDS):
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
    """The parameters of the pairwise model."""

    rate: float  # r
    eigenvalue: float  # λ = 1 − α − β
    gold: Array  # f0
    poison: Array  # f1
    gold_pairs: Array  # G0, as (lags, cells, cells)
    converged: bool = False

    @classmethod
    def first_guess(cls, tables: Tables) -> "Solution":
        """Return a start with no memory, and a little more poison than keeps f1 positive."""
        # The small constants below only keep the start off the edges, where EM would stick.
        gold = tables.gold_values + tables.gold_pairs[0].sum(axis=1) + 0.01
        gold /= gold.sum()
        seen = tables.series[0].sum(axis=1) / tables.series[0].sum()
        # f = (1 − r)·f0 + r·f1 with f1 ≥ 0 needs r ≥ 1 − min f/f0.
        least = 1 - ((seen + 0.002) / (gold + 0.002)).min()
        rate = float(np.clip(least + 0.1 * (1 - least), 0.02, 0.97))
        poison = np.maximum(seen - (1 - rate) * gold, 0.02 * seen + 1e-6)
        pairs = tables.gold_pairs + 0.1
        pairs /= pairs.sum(axis=(1, 2), keepdims=True)
        return cls(rate, 0.0, gold, poison / poison.sum(), pairs)

    def parameters(self) -> Array:
        """Return α, β and r."""
        alpha = (1 - self.eigenvalue) * self.rate
        beta = (1 - self.eigenvalue) * (1 - self.rate)
        return np.array([alpha, beta, self.rate])

    def improved(self, tables: Tables, weights: Array, at_rate: float | None = None) -> "Solution":
        """Return the limit of EM from this start. If `at_rate` is given, r is held there."""
        rate = at_rate or self.rate
        eigenvalue = max(self.eigenvalue, 1 - (1 - EDGE) / max(rate, 1 - rate))
        poison = (1 - _REVIVAL) * self.poison + _REVIVAL * self.gold
        start = np.concatenate([[rate, eigenvalue], self.gold, poison, self.gold_pairs.ravel()])
        data = (tables.series, tables.gold_pairs, tables.gold_values, weights)
        state, converged = converge(start, data, at_rate is not None)
        rate, eigenvalue = state[:2].tolist()
        rows = state[2:].reshape(-1, len(poison))
        gold, poison, pairs = rows[0], rows[1], rows[2:].reshape(tables.series.shape)
        return Solution(rate, eigenvalue, gold, poison, pairs, converged)

    def expected(self, like: Tables) -> Tables:
        """Return the tables that these parameters predict, with the same totals as `like`."""
        rate = self.rate
        lags = np.arange(1, len(self.gold_pairs) + 1)[:, None, None]
        mixed = rate * (1 - rate) * (1 - self.eigenvalue**lags)
        crossed = np.outer(self.gold, self.poison)
        chances = (1 - rate - mixed) * self.gold_pairs + mixed * (crossed + crossed.T)
        chances += (rate - mixed) * np.outer(self.poison, self.poison)
        return Tables(
            chances * like.series.sum(axis=(1, 2), keepdims=True),
            self.gold_pairs * like.gold_pairs.sum(axis=(1, 2), keepdims=True),
            self.gold * like.gold_values.sum(),
        )
