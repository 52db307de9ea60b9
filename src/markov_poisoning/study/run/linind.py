"""This module measures LinInd, the paper's condition that T1 and T2 are linearly independent.

    T1 = G0 − F0⊗F0,    T2 = r²·(F1 − F0)⊗(F1 − F0).

`linind` is the sine of the angle between them under the weight H, and 0 if either vanishes.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.poisoning import Model
from markov_poisoning.study.spec.design import Scenario
from markov_poisoning.study.spec.label_model import LabelledModel

_NEARLY_ZERO = 0.1  # below it, collinearity multiplies the variance of v̂ by over 100
_KNOTS = 64  # more change the angle only in its third digit
_PATHS, _LENGTH = 10, 10_000  # without a closed form. Their spread tells a surface from noise
_STANDARD_ERRORS = 3  # a simulated surface that is no larger than this many cannot be told from 0
_ROUNDING = 1e-9  # nor can an exact one that is no larger than this
_MOST_NAMED = 5  # scenarios in a warning


def linind(model: Model, weight: str) -> float:
    """Return the sine of the angle, or NaN for numbers outside the paper's model.

    In that model, the poison replaces values of a stationary gold standard.
    """
    if isinstance(model, LabelledModel):
        return model.poisoning.linind()
    if model.action != "replace" or not model.gold.stationary:
        return math.nan
    if model.alpha == 0:
        return 0.0
    rng = np.random.default_rng(0)
    grid = Grid.over(model.simulate(rng, _LENGTH).values, weight, _KNOTS)
    dependences, gaps = [], []
    for gold_cdf, gold_joint, poison_cdf in _true_cdfs(model, grid, rng):
        dependences.append(gold_joint - np.outer(gold_cdf, gold_cdf))
        gaps.append(poison_cdf - gold_cdf)
    if _vanishes(dependences) or _vanishes(gaps):
        return 0.0
    gap = np.mean(gaps, axis=0)
    t1, t2 = np.mean(dependences, axis=0), np.outer(gap, gap)
    cosine = np.sum(t1 * t2) / math.sqrt(np.sum(t1**2) * np.sum(t2**2))
    return math.sqrt(max(1 - cosine**2, 0))


def _true_cdfs(
    model: Model, grid: Grid, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield F0, G0 and F1 on the knots: once and exactly, or else from each of several paths."""
    if (law := model.gold.exact_law()) and model.replaces_some:
        yield *law.cdfs_on(grid), model.poison.cdf(grid.knots)
        return
    for _ in range(_PATHS):
        gold = model.recording.clean_path(model.gold, rng, _LENGTH)
        poison = model.recording.measure(model.poison.draw(rng, _LENGTH))
        yield *grid.series_cdfs(gold), grid.cdf(grid.bins(poison))


def _vanishes(copies: list[Array]) -> bool:
    size = np.linalg.norm(np.mean(copies, axis=0))
    standard_error = np.linalg.norm(np.std(copies, axis=0)) / math.sqrt(len(copies))
    return bool(size <= _STANDARD_ERRORS * standard_error + _ROUNDING)


def linind_warning(scenarios: tuple[Scenario, ...], sines: Mapping[str, float]) -> str | None:
    """Return a warning that names the scenarios which nearly break LinInd, except controls."""
    poisoned = [each for each in scenarios if each.model.alpha > 0 and not each.unidentified]
    weak = [each.name for each in poisoned if sines[each.name] < _NEARLY_ZERO]
    if not weak:
        return None
    named = ", ".join(f"{name} (linind {sines[name]:.2f})" for name in weak[:_MOST_NAMED])
    if len(weak) > _MOST_NAMED:
        named += f" and {len(weak) - _MOST_NAMED:,} more"
    return (
        f"Warning: LinInd fails, or nearly, in {named}.\n  Pairs of neighbours hardly identify "
        "alpha and beta there. Change the gold standard or the poison, or add unidentified: true "
        "to a scenario that is meant so."
    )
