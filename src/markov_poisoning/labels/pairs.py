"""The contrasts and `pairwise` on labels: the probabilities of cells take the place of cdfs.

Every pair of labels has the same weight, so their order plays no part. Only neighbours are counted,
and their law is the same whether the poison replaces labels or is inserted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast import sup, sup_local
from markov_poisoning.estimation.contrast.intervals import Region
from markov_poisoning.estimation.contrast.surfaces import Surfaces, inside, minimise_quadratic
from markov_poisoning.labels.contexts import LabelSource, choose_contexts, stationary_law
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import (
    ACTIONS,
    GAP,
    IMPOSSIBLE,
    LEAST_EVIDENCE,
    LabelProblem,
    LabelSequence,
)
from markov_poisoning.labels.filter import LabelModel
from markov_poisoning.model.chain import linear_jacobian, poisoned_share

_BLOCKS = 50  # of a sequence, which are nearly independent
_EXACT = 1e4  # given transitions count as a sample so many times the series
_EDGE = 1e-3  # beyond the margin of the search
_LEAST_SHARE = 0.01  # of a label's frequency in the series, which the poison keeps in the filter

# α and β, the poison's law, the way to their uncertainty, and whether the search converged.
_Found = tuple[Array, Array, Callable[[], ChainUncertainty], bool]


def estimate(method: str, problem: LabelProblem) -> LabelEstimate:
    """The labels are then judged by the exact filter, with a first-order gold standard."""
    series = _pairs_by_block(problem.series, problem.kinds)
    if problem.transitions is not None:
        law = stationary_law(problem.transitions)[:, None] * problem.transitions
        clean = _EXACT * series.sum() * law[None]
        gold = LabelSource.markov(np.maximum(problem.transitions, IMPOSSIBLE))
    else:
        assert problem.clean is not None
        clean = _pairs_by_block(problem.clean, problem.kinds)
        tree = choose_contexts([problem.clean], problem.kinds, 1)
        gold = tree.learn(tree.count(problem.clean)[None])

    if method == "pairwise":
        theta, f1, uncertainty, converged = _pairwise(series, clean)
        margin = _EDGE
    else:
        theta, f1, uncertainty, converged = _contrast(method, series, clean, problem.options.delta)
        margin = problem.options.delta + _EDGE
    f1 = np.maximum(f1, _LEAST_SHARE * _laws(series.sum(axis=0))[0] + IMPOSSIBLE)
    poison, (alpha, beta) = LabelSource.independent(f1 / f1.sum()), theta.tolist()
    estimates = [
        LabelEstimate(
            LabelModel(alpha, beta, gold, poison, action),
            problem.series,
            uncertainty,
            converged=converged,
            on_boundary=not inside(theta, margin),
        )
        for action in ([problem.action] if problem.action else ACTIONS)
    ]
    if problem.action and not problem.options.test:  # a study need not pay for the filter
        return estimates[0]
    best = max(estimates, key=lambda each: each.posterior.log_likelihood)
    unpoisoned = LabelModel(0.0, beta, gold, poison, "insert").smooth(problem.series.unmarked())
    best.sees_poison = best.posterior.log_likelihood > unpoisoned.log_likelihood + LEAST_EVIDENCE
    return best


def _pairs_by_block(sequence: LabelSequence, kinds: int) -> Array:
    """The counts of neighbours, as (blocks, kinds, kinds)."""
    first, second = sequence.codes[:-1], sequence.codes[1:]
    whole = (first != GAP) & (second != GAP) & ~sequence.starts[1:]
    pairs = (first * kinds + second)[whole]
    blocks = min(_BLOCKS, len(pairs))
    cells = np.arange(len(pairs)) * blocks // len(pairs) * kinds**2 + pairs
    return np.bincount(cells, minlength=blocks * kinds**2).reshape(-1, kinds, kinds).astype(float)


def _laws(counts: Array) -> tuple[Array, Array]:
    """Of one label, and of a pair."""
    joint = counts / counts.sum()
    return (joint.sum(axis=0) + joint.sum(axis=1)) / 2, joint


def _surfaces(series: Array, clean: Array) -> Surfaces:
    no_knots: Any = None  # the cells are the labels themselves
    return Surfaces.from_cdfs(no_knots, *_laws(series), *_laws(clean))


def _contrast(method: str, series: Array, clean: Array, delta: float) -> _Found:
    surfaces, converged = _surfaces(series.sum(axis=0), clean.sum(axis=0)), True
    if method == "integral":
        theta = minimise_quadratic(surfaces.gram(), delta)
    elif method == "sup":
        theta = sup.minimise(surfaces, delta)
    else:
        point, converged = sup_local.nelder_mead(sup_local.SupContrast(surfaces), delta)
        theta = np.array(point)
    rate = poisoned_share(*theta)
    plug_in = (surfaces.cdf - (1 - rate) * surfaces.gold_cdf) / rate

    def uncertainty() -> ChainUncertainty:
        return _jackknife(series, clean, theta, delta)

    return theta, plug_in, uncertainty if method == "integral" else ChainUncertainty, converged


def _jackknife(series: Array, clean: Array, theta: Array, delta: float) -> ChainUncertainty:
    """Of the integral contrast: the noise of v̂ as each block of either sample is left out."""

    def free_minimum(series: Array, clean: Array) -> Array:
        gram = _surfaces(series, clean).gram()
        return -np.linalg.pinv(gram[:2, :2], rcond=1e-14) @ gram[:2, 2]

    def covariance_of(minima: list[Array]) -> Array:
        return (len(minima) - 1) * np.cov(np.transpose(minima), bias=True)

    all_series, all_clean = series.sum(axis=0), clean.sum(axis=0)
    of_v = covariance_of([free_minimum(all_series - block, all_clean) for block in series])
    if len(clean) > 1:
        of_v += covariance_of([free_minimum(all_series, all_clean - block) for block in clean])
    region = Region(free_minimum(all_series, all_clean), of_v, delta)
    to_theta = np.linalg.inv(linear_jacobian(*theta))
    return ChainUncertainty(region.intervals(theta), to_theta @ of_v @ to_theta.T)


def _pairwise(series: Array, clean: Array) -> _Found:
    from markov_poisoning.estimation.pairwise.em import Solution, Tables
    from markov_poisoning.estimation.pairwise.estimator import Bootstrap

    blocks = (series[:, None], clean[:, None], np.zeros((1, series.shape[1])))
    tables, weights = Tables(*(each.sum(axis=0) for each in blocks)), np.ones(1)
    best = Solution.first_guess(tables).improved(tables, weights)

    def uncertainty() -> ChainUncertainty:
        bootstrap = Bootstrap(best, blocks, weights)
        return ChainUncertainty(bootstrap.intervals(), bootstrap.covariance())

    return best.parameters()[:2], best.poison, uncertainty, best.converged
