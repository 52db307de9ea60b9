"""The forward–backward recursion for a gold standard of higher order. It takes only arrays.

The state is the last three hidden bits and, within a burst, its length. Each state carries one
normal belief about x. A clean move updates the belief as Kalman's filter would, and a poisoned
move only predicts. Beliefs that meet in a state are merged by their moments, which loses nothing
for a Gaussian AR(1). Moves that are next to impossible are dropped, so rare poison costs little.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.likelihood.general.innovations import unskew
from markov_poisoning.estimation.likelihood.general.model import (
    APART,
    CLEAN,
    GAIN,
    HIDDEN,
    KEEP,
    SCALE_MEMORIES,
    SIZE,
    SOURCE,
)

# A belief is one vector: x's mean, its covariance, the two running scales, and P(the last lay low).
_COVARIANCE, _SCALES, _LOW = SIZE, SIZE + SIZE**2, SIZE + SIZE**2 + 2
_BURST, _STATES = 7, 15  # from _BURST on, a state counts the length of a burst, from 3 to 10
_FAR = 5.0  # a level beyond this changes the scale no further
LONGEST_GAP = 100  # after a longer one, the filter starts afresh

# The table has a row for each time and state: the moves out of it, and what was expected there.
TIME, BY_CLEAN, BY_JUMP, BY_POISON, PREDICTION, UNCERTAINTY, VARIANCE = range(7)
AFTER_LOW, AFTER_HIGH, OF_SCALE, REGRESSORS = 7, 8, 9, 12
COLUMNS = REGRESSORS + SIZE


@register_jitable
def standing_apart(squares: Any) -> Any:
    """A gate on relative poison, which near the prediction would only fatten the gold's tails."""
    power = (squares / APART**2) ** 4
    return power / (1 + power)


@compiled
def forward_backward(
    values: Array,
    times: Integers,
    known: Integers,
    gold: tuple[Array, Array, Array, float, float, float, float, float, float],
    chain: tuple[Array, float, float],
    absolute: Array,
    relative: tuple[Array, Array, Array],
    negligible: float,
) -> tuple[Array, Array]:
    """Each value's log-density given the past, and the table with its moves' posteriors.

    absolute: (n, contexts), the poison's density but for its relative normals.
    relative: their means, their sds, and their weights as (contexts, normals).
    """
    phi, intercepts, scale, typical, least_variance, freedom, skew, jump_rate, jump_scale = gold
    entering, rate, fading = chain
    means, sds, weights = relative
    n = len(values)
    table, source = np.empty((n * _STATES, COLUMNS)), np.empty(n * _STATES, dtype=np.int8)
    first_row, totals = np.zeros(n + 1, dtype=np.intp), np.empty(n)
    height = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    height /= math.sqrt(freedom * math.pi)
    widening = (freedom + 3) / (freedom + 1)  # a hidden t counts as the normal of its information

    chance, next_chance = np.zeros(_STATES), np.zeros(_STATES)
    beliefs, next_beliefs = np.zeros((_STATES, _LOW + 1)), np.zeros((_STATES, _LOW + 1))
    links, work = np.empty((_STATES, SIZE)), np.empty((2, SIZE))
    chance[0], beliefs[0, _COVARIANCE:_SCALES], beliefs[0, _SCALES:_LOW] = 1, 1, typical

    row, fresh_start = 0, np.empty(_SCALES)
    for t in range(n):
        y, steps = values[t], times[t] - times[t - 1] if t else 10**9
        faded = fading ** (steps - 1) if steps < 10_000 else 0.0
        total = 0.0
        # First, a row for each state: its prediction, and the chance of each move out of it.
        for state in range(_STATES):
            if chance[state] == 0:
                continue
            fast, slow = math.log(beliefs[state, _SCALES]), math.log(beliefs[state, _SCALES + 1])
            level = min(max(beliefs[state, 0], -_FAR), _FAR)
            log_variance = scale[0] + scale[1] * fast + scale[2] * slow + scale[3] * level
            variance = max(math.exp(log_variance), least_variance)
            forgotten = steps > LONGEST_GAP
            if forgotten and t:
                beliefs[state, :_SCALES] = fresh_start
            for back in range(0 if forgotten and t else min(steps, LONGEST_GAP) - 1, -1, -1):
                prediction, uncertainty = _predict(beliefs, links, state, phi)
                prediction += intercepts[(times[t] - back) % len(intercepts)]
                if back:  # a gap
                    spread = uncertainty + widening * variance
                    _add_step(
                        next_beliefs, 0, True, 1.0, beliefs, links, state, prediction, spread,
                        False, 0.0, 0.0, work,
                    )  # fmt: skip
                    _finish(beliefs, state, next_beliefs, 0, 1.0, _SCALES)
            if t == 0:
                fresh_start[:] = beliefs[0, :_SCALES]

            after_poison = state >= _BURST or state % 2 == 1
            low = beliefs[state, _LOW] * after_poison
            high = after_poison - low
            residual, spread = y - prediction, uncertainty + variance
            apart = standing_apart(residual**2 / variance)
            to_clean = to_poison = 0.0
            for context, share in enumerate((1 - low - high, low, high)):
                if share > 0:
                    poisoned = rate + (entering[context] - rate) * faded
                    density = 0.0
                    for k in range(len(means)):
                        width = sds[k] ** 2 + uncertainty
                        exponent = max(-0.5 * (residual - means[k]) ** 2 / width, -200)
                        normal = math.exp(exponent) / math.sqrt(2 * math.pi * width)
                        density += weights[context, k] * normal
                    density = absolute[t, context] + apart * density
                    to_clean += share * (1 - poisoned)
                    to_poison += share * poisoned * density
            if known[t] == CLEAN:
                to_clean, to_poison = 1.0, 0.0
            elif known[t] == HIDDEN:
                to_clean, to_poison = 0.0, 1.0

            # The sum of several innovations is less skewed than one.
            symmetric, _, factor = unskew(
                residual / math.sqrt(spread), skew * variance / spread, freedom
            )
            exponent = -(freedom + 1) / 2 * math.log1p(symmetric**2 / freedom)
            usual = height * factor / math.sqrt(spread) * math.exp(max(exponent, -300))
            jumped = jump_scale / (math.pi * (jump_scale**2 + residual**2))  # Cauchy's
            table[row, BY_CLEAN] = chance[state] * to_clean * (1 - jump_rate) * usual
            table[row, BY_JUMP] = chance[state] * to_clean * jump_rate * jumped
            table[row, BY_POISON] = chance[state] * to_poison
            total += table[row, BY_CLEAN] + table[row, BY_JUMP] + table[row, BY_POISON]
            table[row, TIME], table[row, PREDICTION], source[row] = t, prediction, state
            table[row, UNCERTAINTY], table[row, VARIANCE] = uncertainty, variance
            table[row, AFTER_LOW], table[row, AFTER_HIGH] = low, high
            table[row, OF_SCALE], table[row, OF_SCALE + 1] = fast, slow
            table[row, OF_SCALE + 2] = level
            for i in range(SIZE):
                table[row, REGRESSORS + i] = beliefs[state, i]
            row += 1
        first_row[t + 1], totals[t] = row, total

        # Then each move carries its belief to the state that it leads to.
        next_chance[:] = 0
        for here in range(first_row[t], row):
            state, prediction = source[here], table[here, PREDICTION]
            uncertainty, variance = table[here, UNCERTAINTY], table[here, VARIANCE]
            residual = y - prediction
            square = residual**2 / (uncertainty + variance)
            for move in (BY_CLEAN, BY_JUMP, BY_POISON):
                weight = table[here, move] / total
                table[here, move] = weight = weight if weight > negligible else 0.0
                if weight == 0:
                    continue
                target = _successor(state, move == BY_POISON)
                fresh = next_chance[target] == 0
                next_chance[target] += weight
                # The further out a t is, the less it says of the values before it.
                factor = (
                    max(1.0, (freedom + square) / (freedom + 1)) if move == BY_CLEAN else widening
                )
                _add_step(
                    next_beliefs, target, fresh, weight, beliefs, links, state, prediction,
                    uncertainty + factor * variance, move != BY_POISON,
                    residual * (move == BY_CLEAN), residual * (move == BY_JUMP), work,
                )  # fmt: skip
                bounded = variance * 6 * square / (5 + square)  # as the score of a t with 5 df is
                for j, memory in enumerate(SCALE_MEMORIES):
                    running = beliefs[state, _SCALES + j]
                    if move != BY_POISON:
                        running += (1 - memory) * (max(bounded, least_variance) - running)
                    next_beliefs[target, _SCALES + j] += weight * running
                next_beliefs[target, _LOW] += weight * (residual < 0)
        for state in range(_STATES):
            chance[state] = next_chance[state]
            if chance[state] > 0:
                _finish(beliefs, state, next_beliefs, state, chance[state], _LOW + 1)

    _backward(table, source, first_row)
    return np.log(totals), table[:row]


@compiled
def _backward(table: Array, source: Integers, first_row: Integers) -> None:
    """Turn the moves' probabilities given the past into those given the whole series."""
    later, earlier, arrived = np.zeros(_STATES), np.zeros(_STATES), np.zeros(_STATES)
    for t in range(len(first_row) - 2, -1, -1):
        arrived[:], earlier[:] = 0, 0
        for row in range(first_row[t], first_row[t + 1]):
            for move in (BY_CLEAN, BY_JUMP, BY_POISON):
                arrived[_successor(source[row], move == BY_POISON)] += table[row, move]
        if t == len(first_row) - 2:
            later[:] = arrived / arrived.sum()
        for row in range(first_row[t], first_row[t + 1]):
            for move in (BY_CLEAN, BY_JUMP, BY_POISON):
                if table[row, move] > 0:
                    target = _successor(source[row], move == BY_POISON)
                    table[row, move] *= later[target] / arrived[target]
                    earlier[source[row]] += table[row, move]
        later, earlier = earlier, later


@njit(inline="always")
def _successor(state: int, poisoned: bool) -> int:
    if state >= _BURST:
        return min(state + 1, _STATES - 1) if poisoned else _BURST - 1
    return (2 * state + poisoned) % (_BURST + 1)


@njit(inline="always")
def _predict(beliefs: Array, links: Array, state: int, phi: Array) -> tuple[float, float]:
    """The mean and variance of φ·x. Its covariances with x go to `links`."""
    mean = variance = 0.0
    for i in range(SIZE):
        link = 0.0
        for j in range(SIZE):
            link += beliefs[state, _COVARIANCE + SIZE * i + j] * phi[j]
        links[state, i] = link
        mean += phi[i] * beliefs[state, i]
        variance += phi[i] * link
    return mean, max(variance, 0.0)


@njit(inline="always")
def _add_step(
    sums: Array, target: int, fresh: bool, weight: float, beliefs: Array, links: Array, state: int,
    prediction: float, spread: float, seen: bool, innovation: float, jump: float, work: Array,
) -> None:  # fmt: skip
    """Add the first two moments of the next x, where y has that `prediction` and `spread`."""
    if fresh:
        for i in range(_LOW + 1):
            sums[target, i] = 0
    mean, with_y = 0, 1  # the rows of `work`
    for i in range(SIZE):
        work[with_y, i] = KEEP[i] * links[state, SOURCE[i]] + GAIN[i] * spread
        work[mean, i] = KEEP[i] * beliefs[state, SOURCE[i]] + GAIN[i] * prediction + jump
        work[mean, i] += work[with_y, i] * innovation / spread
        sums[target, i] += weight * work[mean, i]
    precision = seen / spread
    for i in range(SIZE):
        for j in range(i + 1):
            moment = KEEP[i] * KEEP[j] * beliefs[state, _COVARIANCE + SIZE * SOURCE[i] + SOURCE[j]]
            moment += GAIN[i] * work[with_y, j] + GAIN[j] * (work[with_y, i] - GAIN[i] * spread)
            moment += work[mean, i] * work[mean, j] - precision * work[with_y, i] * work[with_y, j]
            sums[target, _COVARIANCE + SIZE * i + j] += weight * moment


@njit(inline="always")
def _finish(beliefs: Array, state: int, sums: Array, row: int, weight: float, end: int) -> None:
    """From weighted sums of moments to a belief, of which only the first `end` entries change."""
    share = 1 / weight
    for i in range(SIZE):
        beliefs[state, i] = share * sums[row, i]
        for j in range(i + 1):
            covariance = (
                share * sums[row, _COVARIANCE + SIZE * i + j]
                - beliefs[state, i] * beliefs[state, j]
            )
            beliefs[state, _COVARIANCE + SIZE * i + j] = covariance
            beliefs[state, _COVARIANCE + SIZE * j + i] = covariance
    for i in range(_SCALES, end):
        beliefs[state, i] = share * sums[row, i]
