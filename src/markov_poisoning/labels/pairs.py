"""The contrasts and `pairwise` fit labels with the probabilities of pairs in place of cdfs.

Every pair of labels has the same weight, so their order plays no part. Only neighbours are counted,
and their law is the same whether the poison replaces labels or is inserted.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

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

_BLOCKS = 50  # for the intervals: enough for a variance, yet each long enough to be independent
_EXACT = 1e4  # given transitions count as a sample so many times the series, so their noise is nil
_EDGE = 1e-3  # an estimate this close to the margin of the search is on the boundary
_LEAST_SHARE = 0.01  # of a label's frequency: the poison keeps it, as its estimate can be negative


class _Found(NamedTuple):
    theta: Array  # α and β
    poison_law: Array
    uncertainty: Callable[[], ChainUncertainty]
    converged: bool


def estimate(method: str, problem: LabelProblem) -> LabelEstimate:
    """Return the estimate, which judges labels by the filter with a first-order gold standard."""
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
    frequencies, _ = _laws(series.sum(axis=0))
    f1 = np.maximum(f1, _LEAST_SHARE * frequencies + IMPOSSIBLE)
    poison = LabelSource.independent(f1 / f1.sum())
    alpha, beta = theta.tolist()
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
    unpoisoned = LabelModel(0.0, beta, gold, poison, "insert")
    evidence = best.posterior.log_likelihood - unpoisoned.log_likelihood(problem.series.unmarked())
    best.sees_poison = evidence > LEAST_EVIDENCE
    return best


def _pairs_by_block(sequence: LabelSequence, kinds: int) -> Array:
    """Return the counts of neighbours, in an array of shape (blocks, kinds, kinds)."""
    first, second = sequence.codes[:-1], sequence.codes[1:]
    whole = (first != GAP) & (second != GAP) & ~sequence.starts[1:]
    pairs = (first * kinds + second)[whole]
    blocks = min(_BLOCKS, len(pairs))
    block_of_pair = np.arange(len(pairs)) * blocks // len(pairs)
    cells = block_of_pair * kinds**2 + pairs
    return np.bincount(cells, minlength=blocks * kinds**2).reshape(-1, kinds, kinds).astype(float)


def _laws(counts: Array) -> tuple[Array, Array]:
    """Return the law of one label, and that of a pair."""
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

    has_limit_theory = method == "integral"
    return _Found(theta, plug_in, uncertainty if has_limit_theory else ChainUncertainty, converged)


def _jackknife(series: Array, clean: Array, theta: Array, delta: float) -> ChainUncertainty:
    """Return the integral contrast's uncertainty, by leaving out each block of either sample.

    The contrast is quadratic in a transformation v of α and β, so the jackknife works on v.
    """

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

    no_single_labels = np.zeros((1, series.shape[1]))
    blocks = (series[:, None], clean[:, None], no_single_labels)  # there is one lag
    tables, weights = Tables(*(each.sum(axis=0) for each in blocks)), np.ones(1)
    best = Solution.first_guess(tables).improved(tables, weights)

    def uncertainty() -> ChainUncertainty:
        bootstrap = Bootstrap(best, blocks, weights)
        return ChainUncertainty(bootstrap.intervals(), bootstrap.covariance())

    return _Found(best.parameters()[:2], best.poison, uncertainty, best.converged)
