"""Made-up series whose right verdict is plain, drawn afresh from a seed.

Faults of the `CERTAIN` kinds must be flagged. Those of the `DOUBTFUL` kinds may be flagged or
suspect. The `SOUND` kinds have none.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from plain import Case, ar, background, clean, held, places, spoilt
from scipy import stats

from markov_poisoning.arrays import Array, Flags


def flat_with_spike(rng: Generator, n: int) -> Case:
    size = n // rng.choice([1, 10])
    level, where = np.full(size, rng.uniform(5, 30)), places(rng, size, rng.integers(1, 3), 1)
    return spoilt(level, where, lambda x: x + rng.choice([-1, 1]) * rng.uniform(20, 90))


def held_and_spikes(rng: Generator, n: int) -> Case:
    """Half of the draws are of a cycle that is read so seldom that its steps are large."""
    readings = np.arange(n) // 20 * 20
    cycle = 300 + 5 * np.sin(2 * np.pi * readings / rng.uniform(90, 150)) - readings / n
    values = cycle if rng.random() < 0.5 else held(rng, n)
    return spoilt(values, places(rng, n, 6, 1), lambda x: x + rng.uniform(25, 40))


def _somewhere(rng: Generator, n: int, length: int) -> list[slice]:
    """At the start, at the end, or in between."""
    start = rng.choice([0, n - length, rng.integers(n - length)])
    return [slice(start, start + length)]


def dead_at_a_floor(rng: Generator, n: int) -> Case:
    phi = rng.uniform(0.85, 0.96)
    wind = np.maximum(2.7 + 1.7 * np.sqrt(1 - phi**2) * ar(rng, n, phi), 0).round(1)
    return spoilt(wind, _somewhere(rng, n, int(rng.uniform(0.1, 0.3) * n)), lambda x: 0)


def _dips(rng: Generator, n: int) -> Array:
    """Mostly near zero, with brief spells that are many times larger."""
    latent = ar(rng, n, phi := rng.uniform(0.7, 0.9)) * np.sqrt(1 - phi**2)
    if rng.random() < 0.5:
        return np.exp(rng.uniform(0.7, 1) * latent)
    return 8 * np.maximum(latent - 1.5, 0) ** 2


def long_low_spell(rng: Generator, n: int) -> Case:
    oxygen = 6.3 + 0.2 * ar(rng, n, 0.9) - 0.15 * _dips(rng, n)
    where = places(rng, n, 1, int(rng.uniform(0.08, 0.2) * n))
    return spoilt(oxygen, where, lambda x: 1 + 0.05 * ar(rng, len(x), 0.9))


def noisy_end(rng: Generator, n: int) -> Case:
    where = [slice(n - rng.integers(8, 40), n)]
    return spoilt(background(rng, n), where, lambda x: rng.normal(520, 50, len(x)))


def shift_at_the_end(rng: Generator, n: int) -> Case:
    where = [slice(n - rng.integers(10, 60), n)]
    shift = rng.choice([-1, 1]) * rng.uniform(25, 45)
    return spoilt(background(rng, n), where, lambda x: x + shift)


def surge(rng: Generator, n: int) -> Case:
    since = np.arange(n) - rng.integers(50, n - 150)
    rise, fall = rng.integers(3, 8), rng.uniform(8, 20)
    shape = np.clip(since / rise, 0, 1) * np.exp(-np.maximum(since - rise, 0) / fall)
    return background(rng, n) + rng.uniform(50, 90) * shape, shape > 0.28


def coarse_with_dips(rng: Generator, n: int) -> Case:
    return clean((8.12 + 0.008 * ar(rng, n, 0.98) - 0.05 * _dips(rng, n)).round(1))


def daily_total(rng: Generator, n: int) -> Case:
    day = rng.choice([24, 48, 96])
    days = n // day // rng.choice([1, 3]) + 1
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(day) / day), 0)
    return clean(np.outer(rng.uniform(0.2, 1, days), sun).cumsum(axis=1).ravel())


def lopsided_noise(rng: Generator, n: int) -> Case:
    phi = rng.uniform(0.2, 0.7)
    levels = stats.norm.cdf(np.sqrt(1 - phi**2) * ar(rng, n, phi))
    return clean(1 + 2 * stats.beta.ppf(levels, rng.uniform(1.5, 4), rng.uniform(0.8, 1.3)))


def showers(rng: Generator, n: int) -> Case:
    size, phi = n // rng.choice([1, 3]), rng.uniform(0.6, 0.9)
    is_wet = np.sqrt(1 - phi**2) * ar(rng, size, phi) > rng.uniform(1.3, 2)
    amounts = rng.gamma(rng.uniform(0.6, 1), 1.8, size)
    return clean(is_wet * 0.2 * np.ceil(amounts / 0.2))


def slow_coarse_trend(rng: Generator, n: int) -> Case:
    """A converter's steps, with a correction that makes them uneven."""
    trend = -13 + rng.uniform(0.5, 3) * (np.arange(n) / n) ** rng.uniform(0.6, 1)
    steps = 0.0113 * np.round((trend + rng.normal(0, rng.uniform(0.001, 0.004), n)) / 0.0113)
    return clean((steps + rng.choice([0, 2e-4]) * ar(rng, n, 0.5)).round(rng.choice([3, 4])))


CERTAIN = (flat_with_spike, held_and_spikes)
DOUBTFUL = (dead_at_a_floor, long_low_spell, noisy_end, shift_at_the_end, surge)
SOUND = (coarse_with_dips, daily_total, lopsided_noise, showers, slow_coarse_trend)
KINDS: dict[str, Callable[[Generator, int], Case]] = {
    each.__name__: each for each in (*CERTAIN, *DOUBTFUL, *SOUND)
}


def draw(kind: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, *kind.encode()])
    values, faults = KINDS[kind](rng, int(rng.choice([1000, 2000, 4000])))
    return values.round(4), faults


def is_right(kind: str, flagged: Flags, suspect: Flags, faults: Flags) -> bool:
    """Nine tenths of the faults are shown. Of the rest, 0.5% may be flagged and 5% suspect."""
    shown = flagged | suspect if KINDS[kind] in DOUBTFUL else flagged
    most_flagged = 0.05 if kind == "surge" else 0.005  # a surge's edges are vague
    return bool(
        shown[faults].sum() >= 0.9 * faults.sum()
        and flagged[~faults].mean() <= most_flagged
        and suspect[~faults].mean() <= 0.05
    )
