import numpy as np
import pytest
from helpers import S2, STRONG, draw_problem, paper_model

from markov_poisoning.estimation.contrast import sup
from markov_poisoning.estimation.contrast.surfaces import (
    Surfaces,
    build_surfaces,
    minimise_quadratic,
)
from markov_poisoning.model.chain import linear_jacobian, to_linear
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.training import CleanSeries


def cdf(values, knots):
    return (values[~np.isnan(values), None] <= knots).mean(axis=0)


def joint(first, second, knots):
    whole = ~np.isnan(first + second)
    return (first[whole, None] <= knots).T @ (1.0 * (second[whole, None] <= knots)) / whole.sum()


def reconstruction(alpha, beta, gold, gold_joint, poison):
    """G under the model, as the paper writes it."""
    weights = np.array([beta * (1 - alpha), alpha * beta, alpha * beta, alpha * (1 - beta)])
    parts = [gold_joint, np.outer(gold, poison), np.outer(poison, gold), np.outer(poison, poison)]
    return np.tensordot(weights / (alpha + beta), parts, 1)


@pytest.mark.parametrize("kind", ["pairs", "series", "gaps"])
@pytest.mark.parametrize("weight", ["uniform", "quantile"])
def test_surfaces_give_the_deviation_written_out_directly(rng, kind, weight):
    problem = draw_problem(rng, S2, 300, kind)
    series, training = problem.series, problem.training
    if kind == "gaps":
        series[rng.random(300) < 0.2] = training.values[rng.random(600) < 0.2] = np.nan
    surfaces = build_surfaces(series, training, Grid.over(series, weight, 23))
    knots = surfaces.grid.knots
    pairs = training.pairs() if kind == "pairs" else (training.values[:-1], training.values[1:])
    gold, gold_joint = cdf(training.values, knots), joint(*pairs, knots)
    for alpha, beta in rng.uniform(0.01, 0.99, (5, 2)):
        poison = ((alpha + beta) * cdf(series, knots) - beta * gold) / alpha
        direct = joint(series[:-1], series[1:], knots)
        direct -= reconstruction(alpha, beta, gold, gold_joint, poison)
        np.testing.assert_allclose(
            surfaces.deviation(*to_linear(alpha, beta)), direct.ravel(), atol=1e-12
        )


@pytest.mark.parametrize("weight", ["uniform", "quantile"])
@pytest.mark.parametrize("wild", [0.0, 1e6, -1e100])
def test_binning_is_a_search_even_with_ties_and_wild_values(rng, weight, wild):
    series = np.append(rng.normal(size=500).round(1), wild if weight == "quantile" else 0)
    grid = Grid.over(series, weight, 64)
    values = np.concatenate([series, rng.normal(0, 3, 3000), grid.knots, [wild]])
    expected = np.searchsorted(grid.knots + 1e-12, values)
    np.testing.assert_array_equal(grid.bins(values), expected)
    assert grid.bins(np.array([np.nan]))[0] == 65


def test_nothing_is_joined_across_a_gap():
    series = np.array([0, 0, np.nan, 1, 1.0])
    grid = Grid(np.array([0.0, 1.0]))
    np.testing.assert_array_equal(CleanSeries(series).cdfs_on(grid)[1], [[0.5, 0.5], [0.5, 1]])


def test_population_surfaces_give_the_true_theta(rng):
    for alpha, beta in rng.uniform(0.03, 0.97, (25, 2)):
        model = paper_model(alpha, beta, rng.choice([-0.6, 0.5, 0.9]), rng.uniform(1.3, 3))
        law = model.gold.exact_law()
        knots = np.linspace(law.mean - 4 * law.sd, model.poison.mean + 4 * law.sd, 40)
        surfaces = population(model, knots)
        assert minimise_quadratic(surfaces.gram(), 0.01) == pytest.approx((alpha, beta), abs=1e-6)
        assert sup.minimise(surfaces, 0.01) == pytest.approx((alpha, beta), abs=1e-5)


def population(model, knots):
    law = model.gold.exact_law()
    gold, gold_joint = law.cdf(knots), law.joint_cdf(knots)
    observed = reconstruction(model.alpha, model.beta, gold, gold_joint, model.poison.cdf(knots))
    return Surfaces.from_cdfs(Grid(knots), model.cdf(knots), observed, gold, gold_joint)


def test_the_printed_signs_keep_the_deviation_from_vanishing_at_the_truth():
    knots, law = np.linspace(-2, 13, 32), STRONG.gold.exact_law()
    gold_joint = law.joint_cdf(knots)
    observed = reconstruction(0.7, 0.8, law.cdf(knots), gold_joint, STRONG.poison.cdf(knots))
    first_term = 0.8 * 0.3 / 1.5 * gold_joint
    printed = observed - (first_term - (observed - first_term))
    assert np.abs(printed).max() == pytest.approx(1.68, abs=0.005)


def test_the_printed_covariance_formula_is_over_forty_times_too_large(rng):
    """It integrates the variance of Δ_n point by point, and omits covariances between points."""
    truth = population(STRONG, np.linspace(-2, 13, 32))
    v, law = to_linear(0.7, 0.8), STRONG.gold.exact_law()
    series = (STRONG.simulate(rng, 5000).values for _ in range(600))
    errors = np.sqrt(5000) * np.array(
        [build_surfaces(z, law, truth.grid).deviation(*v) for z in series]
    )
    # To first order, the error of α̂ is the integral of weight × Δ_n.
    weight = np.linalg.solve(truth.gram()[:2, :2] @ linear_jacobian(0.7, 0.8), truth.terms[:2])[0]
    printed, right = np.mean(weight**2 * errors.var(axis=0)), (weight * errors).mean(axis=1).var()
    assert right == pytest.approx(14.5, rel=0.2)  # the spread of 20,000 estimates
    assert 40 < printed / right < 70
