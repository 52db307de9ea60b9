"""Made-up series in which anyone can see what is a fault, drawn afresh from a seed.

Each kind gives the values and its faults. Lengths, backgrounds, sizes and units vary.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from markov_poisoning.arrays import Array, Flags

Case = tuple[Array, Flags]
KINDS: dict[str, Callable[[Generator, int], Case]] = {}


def draw(kind: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, *kind.encode()])
    values, faults = KINDS[kind](rng, int(rng.choice([1000, 2000, 4000])))
    return values.round(4), faults


def is_right(flagged: Flags, faults: Flags) -> bool:
    """Nine tenths of the faults are flagged, and at most 0.5% of the good values."""
    return flagged[faults].sum() >= 0.9 * faults.sum() and flagged[~faults].mean() <= 0.005


def kind(function: Callable[[Generator, int], Case]) -> Callable[[Generator, int], Case]:
    KINDS[function.__name__] = function
    return function


def ar(rng: Generator, n: int, *phi: float) -> Array:
    return lfilter([1], [1, *(-each for each in phi)], rng.normal(size=n + 200))[200:]


def background(rng: Generator, n: int) -> Array:
    """Near 300: a daily cycle, a wander, a noisy cycle, or a quick autoregression."""
    cycle = np.sin(2 * np.pi * np.arange(n) / rng.choice([48, 96, 144]) + rng.uniform(0, 7))
    forms = (
        5 * cycle + 0.1 * ar(rng, n, 0.999) + 0.05 * rng.normal(size=n),
        0.3 * ar(rng, n, 0.995),
        3 * cycle + 0.3 * ar(rng, n, 0.5),
        0.3 * ar(rng, n, 1.2, -0.4),
    )
    return 300 + forms[rng.integers(len(forms))]


def places(rng: Generator, n: int, count: int, length: int) -> list[slice]:
    """One in each of `count` equal parts of the series."""
    part = n // count
    starts = part * np.arange(count) + rng.integers(20, part - length - 20, count)
    return [slice(start, start + length) for start in starts]


def spoilt(values: Array, where: list[slice], change: Callable[[Array], Array | float]) -> Case:
    faults = np.zeros(len(values), dtype=bool)
    for each in where:
        values[each], faults[each] = change(values[each]), True
    return values, faults


def clean(values: Array) -> Case:
    return values.astype(float), np.zeros(len(values), dtype=bool)


@kind
def brief_dropout(rng: Generator, n: int) -> Case:
    where, level = places(rng, n, 1, rng.integers(2, 13)), rng.uniform(5, 200)
    return spoilt(background(rng, n), where, lambda x: rng.normal(level, 0.2, len(x)))


@kind
def long_dropout(rng: Generator, n: int) -> Case:
    return spoilt(background(rng, n), places(rng, n, 1, rng.integers(50, n // 5)), lambda x: 0)


@kind
def noisy_dropouts(rng: Generator, n: int) -> Case:
    where, sd = places(rng, n, 3, rng.integers(15, 60)), rng.uniform(0.05, 1)
    return spoilt(background(rng, n), where, lambda x: np.abs(rng.normal(0.5, sd, len(x))))


@kind
def ramps(rng: Generator, n: int) -> Case:
    down, up = rng.integers(2, 9, 2)
    shares = np.r_[
        np.arange(down, 0, -1) / (down + 1), np.zeros(25), np.arange(1, up + 1) / (up + 1)
    ]
    where, sd = places(rng, n, n // 400, len(shares)), rng.choice([0, 0.3])
    return spoilt(background(rng, n), where, lambda x: x * shares + rng.normal(0, sd, len(x)))


@kind
def offsets(rng: Generator, n: int) -> Case:
    where = places(rng, n, 3, rng.integers(8, 30))
    return spoilt(background(rng, n), where, lambda x: x + rng.choice([-1, 1]) * rng.uniform(8, 20))


@kind
def frozen(rng: Generator, n: int) -> Case:
    return spoilt(background(rng, n), places(rng, n, 1, rng.integers(30, 200)), lambda x: x[0])


@kind
def last_value(rng: Generator, n: int) -> Case:
    return spoilt(background(rng, n), [slice(n - 1, n)], lambda x: x + rng.uniform(50, 200))


@kind
def noise_and_spike(rng: Generator, n: int) -> Case:
    values = rng.normal(2.4, 0.3, n // 8)
    return spoilt(values, places(rng, n // 8, 1, 1), lambda x: 2.4 + 0.3 * rng.uniform(10, 15))


@kind
def long_bursts(rng: Generator, n: int) -> Case:
    where = [
        slice(each.start, each.start + rng.geometric(0.02))
        for each in places(rng, n, n // 500, 150)
    ]
    sd = rng.uniform(0.2, 1)
    return spoilt(3.3 + ar(rng, n, 0.7), where, lambda x: rng.normal(9 + 2 * sd, sd, len(x)))


def held(rng: Generator, n: int) -> Array:
    hold = rng.choice([3, 6, 12, 20])
    return np.repeat(background(rng, n)[::hold], hold)[:n]


@kind
def held_alone(rng: Generator, n: int) -> Case:
    return clean(held(rng, n))


@kind
def held_and_spikes(rng: Generator, n: int) -> Case:
    return spoilt(held(rng, n), places(rng, n, 6, 1), lambda x: x + rng.uniform(25, 40))


@kind
def floor_and_dropouts(rng: Generator, n: int) -> Case:
    values = np.maximum(5 + 0.5 * ar(rng, n, 0.985), 0)
    where = [
        each for each in places(rng, n, 12, 3) if values[each.start - 1 : each.stop + 1].min() > 5
    ]
    return spoilt(values, where, lambda x: 0)


def storms(rng: Generator, n: int) -> Array:
    rain = (rng.random(n) < 0.005) * rng.exponential(25, n)
    rise = np.hanning(rng.integers(4, 10))
    flow = lfilter(rise / rise.sum(), [1, -rng.uniform(0.85, 0.96)], rain)
    return (5 + flow) * np.exp(0.015 * ar(rng, n, 0.9) * rng.choice([0.2, 1])) + 0.05 * ar(
        rng, n, 0.8
    )


@kind
def storms_alone(rng: Generator, n: int) -> Case:
    return clean(storms(rng, n))


@kind
def storms_and_spikes(rng: Generator, n: int) -> Case:
    return spoilt(storms(rng, n), places(rng, n, 10, 1), lambda x: x + rng.uniform(30, 60))


@kind
def counts(rng: Generator, n: int) -> Case:
    return clean(rng.poisson(rng.uniform(1, 8) * np.exp(0.15 * ar(rng, n, 0.95))))


@kind
def rain(rng: Generator, n: int) -> Case:
    wet = np.maximum(ar(rng, n, rng.uniform(0.6, 0.9)) - rng.uniform(1, 2), 0)
    amounts = (
        wet ** rng.uniform(1, 1.5) if rng.random() < 0.5 else (wet > 0) * rng.exponential(1.2, n)
    )
    return clean(amounts.round(1))


@kind
def rounded(rng: Generator, n: int) -> Case:
    step = rng.choice([0.5, 1, 2])
    return clean(step * (background(rng, n) / step).round())


@kind
def sun_and_cloud(rng: Generator, n: int) -> Case:
    sun = np.maximum(900 * np.sin(2 * np.pi * np.arange(n) / rng.choice([48, 96, 144])), 0)
    cloud = (1 - 0.12 * ar(rng, n, rng.uniform(0.85, 0.97)) - rng.uniform(0, 0.2)).clip(0.2, 1)
    return clean((sun * cloud).round(1))


@kind
def thresholds(rng: Generator, n: int) -> Case:
    left, right, top, jump = [(0.9, -1.4, 1, 0), (0.9, -1.4, 3, 0), (0.9, 0.9, 3, -6)][
        rng.integers(3)
    ]
    path = [0.0]
    for noise in rng.normal(size=n).tolist():
        path.append(top + (left * path[-1] if path[-1] < 0 else jump + right * path[-1]) + noise)
    return clean(np.array(path[1:]))


@kind
def uniform_noise(rng: Generator, n: int) -> Case:
    return clean(rng.uniform(2, 3, n // rng.choice([1, 8])))


@kind
def two_levels(rng: Generator, n: int) -> Case:
    period = rng.integers(40, n // 3)
    running = (np.arange(n) + rng.integers(period)) % period < rng.uniform(0.35, 0.65) * period
    return clean(10 + 25 * running + ar(rng, n, rng.choice([0, 0.7])))


@kind
def lasting_shift(rng: Generator, n: int) -> Case:
    later = np.arange(n) > rng.uniform(0.2, 0.8) * n
    return clean(background(rng, n) + rng.uniform(10, 40) * later)


@kind
def wind_direction(rng: Generator, n: int) -> Case:
    return clean((rng.uniform(-40, 40) + rng.uniform(5, 15) * ar(rng, n, 0.98)).round() % 360)
