import numpy as np
import pytest
from helpers import S1, S2, STRONG, WEAK, draw_problem, paper_model
from scipy import stats
from scipy.optimize import linprog, minimize

from markov_poisoning.estimation.contrast import sup
from markov_poisoning.estimation.contrast.estimate import InvertedDensity, decode_pairs
from markov_poisoning.estimation.contrast.sup_local import SupContrast, nelder_mead
from markov_poisoning.estimation.contrast.surfaces import edges_of
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.model.chain import to_linear
from markov_poisoning.model.laws import Normal

CONTRASTS = {
    "integral": lambda deviations: (deviations**2).mean(axis=-1),
    "sup": lambda deviations: np.abs(deviations).max(axis=-1),
}


def dense_thetas(delta):
    inner, fine = (np.linspace(delta, 1 - delta, size) for size in (60, 1500))
    fine = np.append(fine, np.geomspace(delta, 0.4, 300).clip(delta))
    edges = [(fine, np.full_like(fine, end)) for end in (delta, 1 - delta)]
    return np.hstack([np.reshape(np.meshgrid(inner, inner), (2, -1)), *edges, *np.flip(edges, 1)])


@pytest.mark.parametrize("method", CONTRASTS)
@pytest.mark.parametrize("delta", [1e-5, 0.01, 0.25])
def test_no_point_of_a_dense_search_is_lower(rng, method, delta):
    v = to_linear(*dense_thetas(delta)).T
    edges = set()
    for index in range(60):
        model = paper_model(*rng.uniform(0.02, 0.98, 2), k=rng.uniform(1.1, 3))
        weight = ("uniform", "quantile")[index % 2]
        problem = draw_problem(rng, model, 150, knots=12, delta=delta, weight=weight)
        fit, terms = METHODS[method].estimate(problem), problem.surfaces.terms
        found = CONTRASTS[method](problem.surfaces.deviation(*to_linear(fit.alpha, fit.beta)))
        assert found <= CONTRASTS[method](v @ terms[:2] + terms[2]).min() * (1 + 1e-7)
        assert delta <= min(fit.alpha, fit.beta) <= max(fit.alpha, fit.beta) <= 1 - delta
        on = {(i, x) for i, x in enumerate((fit.alpha, fit.beta)) if x in (delta, 1 - delta)}
        assert fit.on_boundary or not on
        edges |= on or {"inside"}
    assert len(edges) >= 4  # of four edges and the inside


@pytest.mark.parametrize("model", [STRONG, WEAK, S1])
def test_the_exchange_method_agrees_with_linprog(rng, model):
    for _ in range(12):
        surfaces = draw_problem(rng, model, 500, knots=24).surfaces
        planes = np.hstack([surfaces.terms, -surfaces.terms]).T
        constraints = np.column_stack([planes[:, :2], -np.ones(len(planes))])
        best = linprog([0, 0, 1], constraints, -planes[:, 2], bounds=[(-1, 0), (-25, 1), (0, None)])
        found = np.abs(surfaces.deviation(*sup.minimise_in_box(surfaces, 0.01)[0])).max()
        assert found == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("model", [STRONG, WEAK, S1])
def test_the_local_search_is_scipys_nelder_mead(rng, model):
    for _ in range(15):
        surfaces = draw_problem(rng, model, 500, knots=32).surfaces
        quick = SupContrast(surfaces)

        def plain(alpha, beta, surfaces=surfaces, quick=quick):
            value = np.abs(surfaces.deviation(*to_linear(alpha, beta))).max()
            assert quick(alpha, beta) == pytest.approx(value, abs=1e-14)
            return value

        theta, converged = nelder_mead(plain, 0.01)
        scipys = minimize(
            lambda x: plain(*x), [0.5, 0.5], method="Nelder-Mead", bounds=[(0.01, 0.99)] * 2
        )
        assert converged == scipys.success
        assert theta == pytest.approx(scipys.x, abs=1e-9 if converged else 1e-2)


def test_the_raw_plugin_is_the_papers_and_the_proper_one_is_no_worse(rng):
    for _ in range(10):
        problem = draw_problem(rng, S2, 400)
        fit = METHODS["integral"].estimate(problem)
        x = np.sort(np.concatenate([problem.series, problem.training.values]))
        observed, gold = (
            (v[:, None] <= x).mean(axis=0) for v in (problem.series, problem.training.values)
        )
        raw, truth = fit.plug_in.raw(x, fit.rate), S2.poison.cdf(x)
        np.testing.assert_allclose(raw, (observed - (1 - fit.rate) * gold) / fit.rate, atol=1e-12)
        assert np.abs(fit.poison_cdf(x) - truth).max() <= np.abs(raw - truth).max() + 1e-12


def test_pairwise_decoding_is_near_the_papers_rule_with_true_densities(rng):
    problem = draw_problem(rng, S2, 40_000, "exact")
    pairs, law = problem.series.reshape(-1, 2), problem.training
    gold, poison = stats.norm(law.mean, law.sd).pdf(pairs).T, S2.poison.pdf(pairs).T
    clean = stats.multivariate_normal(
        [law.mean] * 2, law.sd**2 * np.array([[1, 0.7], [0.7, 1]])
    ).pdf(pairs)
    first = 0.08 * poison[0] * gold[1] + 0.12 * poison[0] * poison[1]
    expected = first / (first + 0.32 * clean + 0.08 * gold[0] * poison[1])
    found = decode_pairs(problem.series, law, 0.2, 0.4)[::2]
    assert np.abs(found - expected).mean() < 0.02


def test_a_value_without_a_partner_is_decoded_alone(rng):
    problem = draw_problem(rng, S2, 40_001, "exact")
    series, law = problem.series, problem.training
    series[1::20] = np.nan
    series[-1] = 9.0
    alone = np.append(np.arange(0, 40_000, 20), 40_000)
    poison, gold = S2.poison.pdf(series[alone]), Normal(law.mean, law.sd).pdf(series[alone])
    found = decode_pairs(series, law, 0.2, 0.4)[alone]
    assert np.abs(found - poison / (poison + 2 * gold)).mean() < 0.02 and found[-1] > 0.97


def test_the_inverted_density_is_made_of_scipys_kernel_estimates(rng):
    problem = draw_problem(rng, S2, 2000)
    series, clean, x = problem.series, problem.training.values, np.linspace(-4, 14, 721)
    bandwidth = 0.9 * min(series.std(), stats.iqr(series, scale="normal")) * 2000**-0.2
    f, f0 = (stats.gaussian_kde(each, bandwidth / each.std())(x) for each in (series, clean))
    expected = np.maximum(f - 2 / 3 * f0, 0)
    found = InvertedDensity(series, problem.training, 1 / 3)(x)
    np.testing.assert_allclose(found, expected / np.trapezoid(expected, x), atol=0.002)


def test_every_corner_is_a_candidate():
    corners = {*map(tuple, edges_of(0.25).corners().T)}
    assert corners == {(0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)}
