import numpy as np
import pytest
from helpers import STRONG, draw_problem

from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Problem


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
def test_every_method_keeps_the_contract(rng, method, kind):
    drawn = STRONG.simulate(rng, 30_000)
    training = draw_problem(rng, STRONG, 30_000, kind).training
    fit = METHODS[method].estimate(Problem(drawn.values, training))
    assert (fit.alpha, fit.beta) == pytest.approx((0.7, 0.8), abs=0.1)
    assert fit.converged and not fit.on_boundary
    assert np.mean((fit.probabilities() > 0.5) != drawn.poisoned) < 0.03

    x = np.linspace(-10, 25, 3501)
    cdf, pdf = fit.poison_cdf(x), fit.poison_pdf(x)
    assert (cdf[0], cdf[-1]) == pytest.approx((0, 1))
    assert (np.diff(cdf) >= -1e-15).all() and (pdf >= 0).all()
    np.testing.assert_allclose(cdf, STRONG.poison.cdf(x), atol=0.1)
    np.testing.assert_allclose(pdf, STRONG.poison.pdf(x), atol=0.05)
    assert pdf.sum() * 0.01 == pytest.approx(1, abs=0.005)
    assert bool(fit.intervals()) == (method not in ("sup", "sup_local"))
