"""The pairwise estimator against plain counting, a general solver and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import S1, S2, STRONG, WEAK, draw_problem
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax

import markov_poisoning as mp
from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.pairwise import estimator
from markov_poisoning.estimation.pairwise.em import Binned, Solution
from markov_poisoning.model.laws import Normal


def chances(alpha, beta, gold_pairs, poison):
    """By the chain's matrix, a pair of states at a time."""
    move, found = np.array([[1 - alpha, alpha], [beta, 1 - beta]]), []
    for lag, joint in enumerate(gold_pairs, 1):
        states = np.array([[beta], [alpha]]) / (alpha + beta) * np.linalg.matrix_power(move, lag)
        gold = joint.sum(axis=1)
        laws = [[joint, np.outer(gold, poison)], [np.outer(poison, gold), np.outer(poison, poison)]]
        found.append(np.tensordot(states, laws))
    return np.array(found)


def test_the_tables_count_pairs_and_join_none_across_a_gap(rng):
    problem = draw_problem(rng, S2, 500, "series")
    problem.series[::7] = np.nan
    binned = Binned(problem, 3)
    edges, tables = [-np.inf, *np.nextafter(binned.grid.knots, np.inf), np.inf], binned.tables()
    for values, found in (
        (problem.series, tables.series),
        (problem.training.values, tables.gold_pairs),
    ):
        for lag in (1, 2, 3):
            whole = ~np.isnan(values[:-lag] + values[lag:])
            counts = np.histogram2d(values[:-lag][whole], values[lag:][whole], [edges, edges])[0]
            np.testing.assert_array_equal(found[lag - 1], counts)
    np.testing.assert_array_equal(binned.in_blocks(3)[0].sum(axis=0), tables.series)


def test_with_the_true_law_it_finds_the_maximum_that_a_general_solver_does(rng):
    problem = draw_problem(rng, replace(S2, poison=Normal(5, 2)), 5000, "exact")
    tables, fit = Binned(problem, 1).tables(), estimator.estimate(problem)
    joint = tables.gold_pairs / tables.gold_pairs.sum()

    def loss(x):
        fit = (tables.series * np.log(chances(*expit(x[:2]), joint, softmax(x[2:])))).sum()
        return -fit - 2 * np.log(expit(x[:2]).sum())

    start = np.append(logit([0.2, 0.4]), np.zeros(joint.shape[1]))
    best = minimize(loss, start, method="BFGS", jac="3-point")
    assert (fit.alpha, fit.beta) == pytest.approx(expit(best.x[:2]), abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_tables_without_noise_give_the_truth_at_several_lags(seed):
    rng = np.random.default_rng(seed)
    alpha, beta = rng.uniform(0.1, 0.7, 2)
    move = rng.dirichlet(np.full(5, 0.7), 5)  # a gold standard that no autoregression describes
    gold = np.linalg.matrix_power(move, 500)[0]
    joints = np.array([gold[:, None] * np.linalg.matrix_power(move, lag) for lag in (1, 2, 3)])
    poison = rng.dirichlet(np.full(5, 3))
    like = Binned(draw_problem(rng, S2, 50, "series"), 3).tables()
    tables = type(like)(1e8 * chances(alpha, beta, joints, poison), 1e8 * joints, np.zeros(5))
    best = Solution.first_guess(tables).improved(tables, np.array([1, 0.6, 0.3]))
    np.testing.assert_allclose(best.parameters()[:2], [alpha, beta], atol=3e-3)
    np.testing.assert_allclose(best.expected(tables).series, tables.series, rtol=0.01)


def test_it_is_far_more_accurate_than_the_integral_contrast(rng):
    problems = [draw_problem(rng, S2, 5000) for _ in range(40)]
    squares = [
        np.mean([(fit.alpha - 0.2) ** 2 + (fit.beta - 0.4) ** 2 for fit in map(method, problems)])
        for method in (estimator.estimate, integral.estimate)
    ]
    assert squares[0] < squares[1] / 4


@pytest.mark.parametrize(("model", "kind"), [(S1, "pairs"), (STRONG, "series")])
def test_its_intervals_cover_and_are_no_wider_than_need_be(rng, model, kind):
    fits = [estimator.estimate(draw_problem(rng, model, 3000, kind)) for _ in range(60)]
    lower, upper = np.array([list(fit.intervals().values()) for fit in fits]).transpose(2, 0, 1)
    truth = np.array([model.alpha, model.beta, model.rate])
    errors = np.array([(fit.alpha, fit.beta, fit.rate) for fit in fits]) - truth
    assert ((lower < truth) & (truth < upper)).mean(axis=0).min() >= 0.88
    assert (np.mean(upper - lower, axis=0) < 7 * np.sqrt(np.mean(errors**2, axis=0))).all()


def test_its_intervals_include_the_noise_of_short_training_data(rng):
    """One series and many training samples, so that their noise stands alone."""
    series = draw_problem(rng, S1, 200_000, ratio=0.002)
    fits = [
        estimator.estimate(replace(series, training=S1.gold.pairs(rng, 400))) for _ in range(40)
    ]
    claimed = np.sqrt(np.mean([np.diag(fit.covariance()) for fit in fits[:10]], axis=0))
    np.testing.assert_allclose(
        claimed, np.std([(fit.alpha, fit.beta) for fit in fits], axis=0), rtol=0.35
    )


@pytest.mark.parametrize(("model", "n"), [(WEAK, 1000), (replace(S2, alpha=0.01, beta=0.03), 5000)])
def test_it_does_not_slide_to_a_chain_that_never_switches(rng, model, n):
    fits = [estimator.estimate(draw_problem(rng, model, n)) for _ in range(30)]
    assert min(fit.beta for fit in fits) > model.beta / 10


def test_it_takes_further_lags_only_where_the_chain_remembers(rng):
    for model, words in ((WEAK, "up to 4 steps apart"), (STRONG, "pairs of neighbours")):
        fit = mp.fit(model.simulate(rng, 5000).values, model.gold.path(rng, 5000), "pairwise")
        assert words in " ".join(fit.summary().split())


@pytest.mark.parametrize("method", ["pairwise", "h4m"])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: np.arange(n) * 1.0,
        lambda rng, n: np.eye(n)[5],
        lambda rng, n: rng.integers(2, size=n),
        lambda rng, n: np.where(rng.random(n) < 0.2, 1e300, rng.normal(size=n)),
        lambda rng, n: np.insert(rng.standard_cauchy(n), 10, np.full(300, np.nan)),
    ],
)
def test_an_odd_series_still_gets_a_whole_answer(rng, method, make):
    fit = mp.fit(make(rng, 20), make(rng, 40), method)
    assert 0 < fit.alpha < 1 and 0 < fit.beta < 1 and np.isfinite(fit.repaired).all()
    assert all(lower <= upper for lower, upper in fit.intervals.values()) and fit.summary()
