"""The odds of an episode, against the gold standard's having done the same by itself.

An episode leaves the gold standard by one edge, stays on a plateau, and comes back by another.
An edge is one step, or a ramp. On the plateau the steps have the gold standard's own law, so a
stretch that is merely unusual earns nothing. The evidence is in the edges:

    odds = π·P(length) · h(level)/q(entry) · g(where it comes back)/q(exit).

A stuck sensor is an episode too. Its evidence is the length of its run of equal values.
"""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.episodes.steps import Walk, cauchy, student

ENTRY_RATE = 5e-4  # π: before seeing a series, we expect an episode in 2000 values
_LOG_RANGE = 10.0  # sizes are log-uniform, over about four orders of magnitude
_FOREIGN = 3.0  # in spreads: a level nearer than this is one that the series visits by itself
_TO_ZERO = 0.3  # of episodes: a sensor that fails often reads zero, or within 1% of it
_OFFSETS = 0.2  # of episodes: the gold standard shows through, shifted
_ASTRAY = 0.02  # of episodes: the gold standard jumps while it is hidden
RECURRING = 0.15  # of the time
_BRIEF = 5  # values
_JOINED = 40  # values. A longer jagged burst has enough of them for the chain to learn
_SAMPLED = 12  # values that stand for a plateau
_LEVEL = 0.05  # the range of a level plateau, over its distance from the gold standard
_CALM = 4.0  # the shape of the gamma law by which the chance of a repeat varies from run to run


@dataclass(frozen=True, eq=False)
class Candidates:
    """Positions. The values at `before` and `after` are clean, and those between are not."""

    before: Integers  # −1 if the series starts in the episode
    first: Integers  # of the plateau
    last: Integers
    after: Integers  # n if the series ends in it
    entry: Integers  # of the sharpest step of each edge
    exit: Integers


def length_prior(length: Integers, open_ended: Flags | bool) -> Array:
    """P(length ≥ L) = 1/√L: most faults are brief, but no length is out of the question."""
    return length**-0.5 - np.where(open_ended, 0, (length + 1.0) ** -0.5)


def log_odds(
    walk: Walk,
    ordinary: Array,
    jump_rates: Array,
    found: Candidates,
    resolution: float,
    held: bool,
    zero: float | None,
) -> Array:
    """`zero` is the value that a dead sensor reads, if that is odd."""
    z, n = walk.values, len(walk.values)
    starts_in, ends_in = found.before < 0, found.after == n
    before = z[np.where(starts_in, found.after.clip(max=n - 1), found.before)]
    after = z[np.where(ends_in, found.before, found.after)]
    entry_size, exit_size = z[found.first] - before, after - z[found.last]
    lag = walk.times[found.after.clip(max=n - 1)] - walk.times[found.before.clip(0)]
    scale = walk.scale[np.where(starts_in, found.exit, found.entry)]
    spread = np.maximum(walk.spread(lag), scale)

    density = ordinary + walk.jump_density(walk.steps, walk.scale, jump_rates)

    is_long = found.after - found.before > _BRIEF
    shares = np.linspace(0, 1, _SAMPLED)
    places = found.first[:, None] + np.outer(found.last - found.first, shares).round().astype(int)
    plateau, between = z[places], before[:, None] + np.outer(after - before, shares)
    distance = np.sort(np.abs(plateau - between))[:, 1]  # one value may pass through the gold
    plateau.sort()
    is_level = (plateau[:, -2] - plateau[:, 1] < _LEVEL * distance) & (found.last - found.first > 3)

    def by_gold(step: Integers, size: Array, steps: Integers) -> Array:
        """q of an edge: that of its sharpest step, spread over the whole edge.

        A storm explains a ramp only if it goes on to a peak. One that levels off takes a jump.
        """
        step = step.clip(0, n - 1)
        share = np.minimum(np.abs(walk.steps[step]) / (np.abs(size) + 1e-300), 1)
        as_jump = walk.jump_density(size, walk.scale[step], jump_rates)
        as_jump += student(size, walk.spread(steps))
        return np.where(is_level & (steps > 1), as_jump, density[step] * share)

    entering = by_gold(found.entry, entry_size, found.first - found.before)
    leaving = by_gold(found.exit, exit_size, found.after - found.last)

    level = 1 / (2 * _LOG_RANGE * (np.abs(entry_size) + scale))
    # A level at which the series spends much of its other time is one of its own.
    middle, ordered = plateau[:, _SAMPLED // 2], np.sort(z)
    there = np.searchsorted(ordered, middle + 3 * scale) - np.searchsorted(
        ordered, middle - 3 * scale
    )
    others = np.maximum(there - (found.last + 1 - found.first), 0) / n
    level /= 1 + is_long * (others / RECURRING) ** 16
    if zero is not None:
        near = cauchy(z[found.first] - zero, 0.01 * np.abs(before - zero) + resolution)
        level += _TO_ZERO * (near + (plateau[:, [1, -2]] == zero).all(axis=1) / resolution) / 2

    def foreign(spreads: float) -> Array:
        return 1 / (1 + (spreads * spread / (distance + 1e-9 * spread)) ** 4)

    # After a long episode the series must also stay back: one wild value ends no storm.
    earlier, later = (
        np.median(z[(anchor[:, None] + side * np.arange(3)).clip(0, n - 1)], axis=1)
        for anchor, side in ((found.before, -1), (found.after, 1))
    )
    stays = np.where(is_long, later - earlier, 0)
    replaced = student(np.maximum(np.abs(after - before), np.abs(stays)), spread)
    shifted = student(entry_size + exit_size, np.sqrt(2) * scale)
    back = (1 - _OFFSETS - _ASTRAY) * replaced + _ASTRAY * walk.jump_density(
        after - before, scale, jump_rates / jump_rates.sum()
    )
    back = back * foreign(_FOREIGN) + _OFFSETS * shifted * foreign(1)
    if held:
        back += (after == before) / (2 * resolution)

    # The calm between two storms is no episode: the series is more at home there than beside it.
    centre, width = np.median(z), walk.spreads[-1]
    beside = np.minimum(student(before - centre, width, 2), student(after - centre, width, 2))
    on_plateau = student(middle - centre, width, 2) + 1e-300
    level *= np.minimum(beside, on_plateau) / on_plateau

    open_ended = starts_in | ends_in
    prior = ENTRY_RATE * length_prior(found.after - found.before - 1, open_ended)
    two_edges = np.log(back + 1e-300) - np.log(entering + 1e-300) - np.log(leaving + 1e-300)
    one_edge = np.log(foreign(_FOREIGN)) - np.log(np.where(starts_in, leaving, entering) + 1e-300)
    return np.log(prior * level + 1e-300) + np.where(open_ended, one_edge, two_edges)


def stays_apart(walk: Walk, found: Candidates) -> Flags:
    """Whether a brief candidate comes back to where it left, and none of its values before that."""
    z, n, lengths = walk.values, len(walk.values), found.after - found.before - 1
    before, after = z[found.before.clip(0)], z[found.after.clip(max=n - 1)]
    reach = _FOREIGN * walk.spread(lengths + 1)
    is_apart = (lengths <= _JOINED) & (np.abs(after - before) < reach)
    for k in range(_JOINED):
        near = np.abs(z[(found.before + 1 + k).clip(max=n - 1)] - before) < reach
        is_apart &= ~near | (k >= lengths)
    return is_apart


def stuck_evidence(repeats: Integers, chance: Array) -> Array:
    """−log P(so many repeats or more), where rounding or holding gives each one that `chance`.

    A calm spell can come at any time, so the run's length is Lomax and not geometric.
    """
    rate = -np.log(chance)
    return rate + _CALM * np.log1p((repeats - 1) * rate / _CALM)
