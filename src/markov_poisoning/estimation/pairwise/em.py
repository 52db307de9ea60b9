"""EM for the tables of pairs, sped up by SQUAREM. It takes only arrays.

A state is one vector: r, λ = 1 − α − β, f0, f1, and then G0 at each lag. What is hidden is which
values of a pair are poison. G0 is updated to the pairs that are clean, in the series or in the
training data, and then scaled until both its margins are f0.
"""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.squarem import leap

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
