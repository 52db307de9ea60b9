"""Kim's (1994) filter and smoother give the chain's posterior under the general model.

A discrete state, or regime, says which of the last three gold values were hidden and, within a
burst, how long it has lasted. Each state i carries a probability p(i) and one normal law of x. At
each value,

    P(state i, move m | the values so far)  ∝  p(i) · P(m | i) · density(value | i, m),

and Kalman's update gives the law of x after that move. Laws that meet in a state are merged by
their moments, which loses nothing for a Gaussian AR(1). Negligible moves are dropped, so rare
poison costs little. The smoother then multiplies each move's probability by

    P(its next state | the whole series) / P(its next state | the values so far).

The functions are compiled, and take only arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled, part_of_kernel
from markov_poisoning.estimation.likelihood.general.kalman import (
    FILTERED_STATE,
    advance,
    merge,
    predict,
    truncated_normal,
)
from markov_poisoning.estimation.likelihood.general.model import (
    APART,
    CONTEXTS,
    SCALE_MEMORIES,
    SIZE,
)
from markov_poisoning.estimation.likelihood.general.moves import (
    GOES_ON,
    MOVES,
    OUTLIER,
    POISON,
    SHIFT,
    STEP,
    Gold,
    Poison,
    normal_deviate,
    outlier_density,
    relative_density,
    shift_density,
    smooth_gate,
    step_density,
)
from markov_poisoning.estimation.likelihood.readings import APART_IN_TIME, CLEAN, GOLD, POISONED

# A state below _BURST has a bit for each of the last three values, which is 1 if it was hidden.
# From _BURST on, a state counts the length of a burst, from 3 to 10.
_BURST, STATES = 7, 15
LONGEST_GAP = 100  # steps: after a longer gap the filter starts afresh, which bounds the work

# These keep the moving scale robust, and were set by trial.
FAR = 5.0  # a score beyond this changes the scale no further
_CALMEST = 0.02  # of the typical variance: a run of equal values must not shrink it to nothing
_BOUNDING_DF = 5  # squares are bounded as a t's score is, or one spike would blind the filter

# These protect the arithmetic.
WIDEST = 20.0  # of log s²: beyond it, the covariances would lose all precision
_FINEST = 1e-11  # of s²: below it, rounding errors in the covariances would outweigh it
_LOST = 1e7  # a level far beyond any score: a trial model has exploded, and starts afresh


ROW = np.dtype(  # one for each time and state
    [
        ("position", np.intp),
        ("state", np.intp),
        ("moves", float, len(MOVES)),  # the probability of each move out of the state
        ("prediction", float),
        ("uncertainty", float),  # the prediction's variance, from the values that were hidden
        ("variance", float),  # s²
        ("contexts", float, CONTEXTS),
        ("surge", float),
        ("volatilities", float, 2),  # v and w
        ("regressors", float, SIZE),
    ]
)


class Series(NamedTuple):
    """The columns of `Observations` that the filter reads."""

    values: Array
    times: Integers
    known: Integers
    censoring: Integers  # −1 at a floor, 1 at a ceiling
    widths: Array  # of the rounding


@compiled
def forward(
    series: Series, gold: Gold, poison: Poison, negligible: float, filtered_states: Any, since: int
) -> tuple[Array, Any, Any]:
    """Return each value's predictive density, the table of filtered moves, and the last states.

    It starts from the `filtered_states` of the time `since`, and overwrites them.
    """
    n, rows = len(series.values), 0
    table, densities = np.empty(n * STATES, dtype=ROW), np.zeros(n)
    following, spare = np.zeros(STATES, dtype=FILTERED_STATE), np.zeros(2, dtype=FILTERED_STATE)
    moved, stationary = spare[0], spare[1]
    for t in range(n):
        elapsed = series.times[t] - (series.times[t - 1] if t else since)
        if t == 0 or (elapsed > LONGEST_GAP and len(gold.intercepts) > 1):
            _start(stationary, moved, gold, series.times[t])
        first = rows
        for state in range(STATES):
            filtered, row = filtered_states[state], table[rows]
            if filtered.probability > 0:
                _cross_gap(filtered, stationary, moved, gold, series.times[t], elapsed)
                row.position, row.state = t, state
                _expect(row, filtered, gold, series.times[t], series.widths[t])
                densities[t] += _weigh_moves(
                    row, filtered.probability, series, gold, poison, elapsed
                )
                rows += 1

        for state in range(STATES):
            following[state].probability = 0.0
        for index in range(first, rows):
            row = table[index]
            for move in range(len(MOVES)):
                share = row.moves[move] / densities[t]
                row.moves[move] = share if share > negligible else 0.0
                if share > negligible:
                    pool = following[_successor(row.state, move)]
                    target = moved if pool.probability else pool
                    is_first = not pool.probability
                    _update(target, filtered_states[row.state], row, move, series, gold)
                    target.probability = share
                    if not is_first:
                        merge(pool, moved, gold.used)
        filtered_states, following = following, filtered_states
    return densities, table[:rows], filtered_states


@compiled
def backward(table: Any) -> None:
    """Turn the moves' probabilities into those given the whole series."""
    later, earlier, arrived = np.zeros(STATES), np.zeros(STATES), np.zeros(STATES)
    stop = len(table)
    while stop:
        start = stop - 1
        while start and table[start - 1].position == table[stop - 1].position:
            start -= 1
        for state in range(STATES):
            arrived[state] = earlier[state] = 0.0
        for index in range(start, stop):
            for move in range(len(MOVES)):
                arrived[_successor(table[index].state, move)] += table[index].moves[move]
        for index in range(start, stop):
            row = table[index]
            for move in range(len(MOVES)):
                target = _successor(row.state, move)
                if row.moves[move] > 0 and stop < len(table):
                    row.moves[move] *= later[target] / arrived[target]
                earlier[row.state] += row.moves[move]
        later, earlier, stop = earlier, later, start


@part_of_kernel
def _successor(state: int, move: int) -> int:
    """Return the state that this `move` leads to."""
    hidden = move >= OUTLIER
    if state >= _BURST:
        return min(state + 1, STATES - 1) if hidden else _BURST - 1
    return (2 * state + hidden) % (_BURST + 1)


@part_of_kernel
def _unseen_variance(gold: Gold, variance: float) -> float:
    """Return the variance of a t that is not seen: that of the normal with its information."""
    return variance * (gold.df + 3) / (gold.df + 1)


@part_of_kernel
def _run_unseen(filtered: Any, moved: Any, gold: Gold, start: int, stop: int) -> None:
    """Carry the filtered state through the times from `start` to `stop`, which have no values."""
    variance = gold.typical_variance
    if gold.scale[1] or gold.scale[2]:
        variance = math.sqrt(filtered.fast * filtered.slow)
    noise = _unseen_variance(gold, variance)
    for time in range(start, stop):
        mean, uncertainty = predict(filtered, gold.coefficients, gold.used)
        mean += gold.intercepts[time % len(gold.intercepts)]
        advance(moved, filtered, gold.used, mean, uncertainty + noise, 0.0, 0.0)
        _copy_law(filtered, moved)


@part_of_kernel
def _copy_law(target: Any, filtered: Any) -> None:
    """Copy the law of x and the running variances into `target`, and end any surge."""
    for i in range(SIZE):
        target.expected[i] = filtered.expected[i]
        for j in range(SIZE):
            target.covariance[i, j] = filtered.covariance[i, j]
    target.fast, target.slow, target.surge = filtered.fast, filtered.slow, 0.0


@part_of_kernel
def _start(filtered: Any, moved: Any, gold: Gold, time: int) -> None:
    """Set the law of x before that `time`, by running a vague law towards the stationary one."""
    for i in range(SIZE):
        filtered.expected[i] = 0.0
        for j in range(SIZE):
            filtered.covariance[i, j] = 1.0
    filtered.fast = filtered.slow = gold.typical_variance
    _run_unseen(filtered, moved, gold, time - LONGEST_GAP, time)


@part_of_kernel
def _cross_gap(
    filtered: Any, stationary: Any, moved: Any, gold: Gold, time: int, elapsed: int
) -> None:
    """Carry the filtered state across any gap before that `time`."""
    if elapsed > LONGEST_GAP or abs(filtered.expected[SIZE - 1]) > _LOST:
        _copy_law(filtered, stationary)
    elif elapsed > 1:
        _run_unseen(filtered, moved, gold, time - elapsed + 1, time)


@part_of_kernel
def _expect(row: Any, filtered: Any, gold: Gold, time: int, width: float) -> None:
    """Fill the `row` with the next gold value's predictive moments, and what they come from."""
    mean, row.uncertainty = predict(filtered, gold.coefficients, gold.used)
    row.prediction = mean + gold.intercepts[time % len(gold.intercepts)]
    for i in range(SIZE):
        row.regressors[i] = filtered.expected[i]
    row.volatilities[0], row.volatilities[1] = filtered.fast, filtered.slow
    last = min(max(filtered.expected[0], -FAR), FAR)
    log_variance = gold.scale[0] + gold.scale[3] * last
    for i in range(2):
        if gold.scale[1 + i]:  # a logarithm is dear
            log_variance += gold.scale[1 + i] * math.log(row.volatilities[i])
    row.variance = max(math.exp(min(log_variance, WIDEST)), _least_variance(gold, width))
    row.contexts[0] = max(1 - filtered.low - filtered.high, 0.0)
    row.contexts[1], row.contexts[2] = filtered.low, filtered.high
    row.surge = filtered.surge


@part_of_kernel
def _least_variance(gold: Gold, width: float) -> float:
    """Return the floor of s². A step holds two rounding errors, of variance width²/12 each."""
    return max(width**2 / 6, _CALMEST * gold.typical_variance, _FINEST)


@part_of_kernel
def _weigh_moves(
    row: Any, probability: float, series: Series, gold: Gold, poison: Poison, elapsed: int
) -> float:
    """Set each move's joint density with the value, and return their sum."""
    t = row.position
    residual, spread = series.values[t] - row.prediction, row.uncertainty + row.variance
    side, known = series.censoring[t], series.known[t]
    # Across a gap, the chain's memory of its context fades towards its stationary rate.
    memory = 1.0 if elapsed == 1 else poison.autocorrelation ** min(elapsed - 1, APART_IN_TIME)
    gate = 0.0 if side else smooth_gate(residual / (APART * math.sqrt(row.variance)))
    clean = poisoned = 0.0
    for context in range(CONTEXTS):
        if row.contexts[context] > 0:
            entering = poison.rate + (poison.entering[context] - poison.rate) * memory
            relative = gate * relative_density(poison, context, residual, row.uncertainty)
            clean += row.contexts[context] * (1 - entering)
            poisoned += row.contexts[context] * entering * (poison.absolute[t, context] + relative)
    if known >= GOLD:
        clean, poisoned = (1.0, 0.0) if known == GOLD else (0.0, 1.0)
    may_be_clean, may_be_poison = known != POISONED, known != CLEAN
    clean = probability * clean * may_be_clean
    poisoned = probability * poisoned * may_be_poison

    # A level shift may go on. That chance is all on one side, which doubles its density there.
    going_on = GOES_ON * abs(row.surge)
    is_same_way = row.surge * residual > 0
    shifting = gold.shift_rate + (2 * going_on if is_same_way else 0.0)
    stepping = 1 - gold.shift_rate - gold.outlier_rate - going_on
    row.moves[STEP] = clean * stepping * step_density(gold, residual, row.variance, spread, side)
    row.moves[SHIFT] = clean * shifting * shift_density(residual, spread, side)
    outlying = clean * gold.outlier_rate
    row.moves[OUTLIER] = outlying * outlier_density(residual, spread, side) if outlying else 0.0
    row.moves[POISON] = poisoned
    return row.moves[STEP] + row.moves[SHIFT] + row.moves[OUTLIER] + row.moves[POISON]


@part_of_kernel
def _update(after: Any, filtered: Any, row: Any, move: int, series: Series, gold: Gold) -> None:
    """Set `after` to the filtered state that this `move` leads to."""
    t = row.position
    residual, spread = series.values[t] - row.prediction, row.uncertainty + row.variance
    side, square = series.censoring[t], residual**2 / spread
    variance = row.uncertainty + _unseen_variance(gold, row.variance)
    mean, correction, learnt = row.prediction, 0.0, 0.0
    if move == STEP and side:  # a censored value says only that y lies beyond the bound
        standardised = side * residual / math.sqrt(spread)
        deviate = normal_deviate(standardised, gold.df)
        excess, learnt = truncated_normal(deviate)
        correction = side * math.sqrt(spread) * (excess + max(standardised - deviate, 0.0))
    elif move == STEP:  # the further out a t is, the less it says of the values before it
        widening = max(1.0, (gold.df + square) / (gold.df + 1))
        variance = row.uncertainty + widening * row.variance
        correction, learnt = residual, 1.0
    elif move == SHIFT:  # one shift keeps the slope, but several must not compound it
        mean += abs(row.surge) * (filtered.expected[0] - mean)
        learnt = 1.0
    advance(after, filtered, gold.used, mean, variance, correction, learnt)

    if move == SHIFT:
        after.surge = math.copysign(1.0, residual)
        for i in range(SIZE):
            after.expected[i] += series.values[t] - mean
    elif move == POISON:
        after.low, after.high = (1.0, 0.0) if residual < 0 else (0.0, 1.0)
    if move <= SHIFT and not side:
        bounded = row.variance * (_BOUNDING_DF + 1) * square / (_BOUNDING_DF + square)
        bounded = max(bounded, _least_variance(gold, series.widths[t]))
        after.fast += (1 - SCALE_MEMORIES[0]) * (bounded - after.fast)
        after.slow += (1 - SCALE_MEMORIES[1]) * (bounded - after.slow)
