from dataclasses import replace

import numpy as np
from helpers import scenario, write_study

from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.analysis import theory
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.load import load_study


def test_the_limit_covariance_is_that_of_many_estimates(tmp_path, monkeypatch):
    monkeypatch.setattr(theory, "_LENGTH", 50_000)
    strong = scenario(alpha=0.7, beta=0.8, poison={"mean_ratio": 2.5, "sd_ratio": 0.8})
    path = write_study(tmp_path, {"A": strong}, knots=32, training={"size_ratio": 0.5})
    (found,) = load_study([path]).scenarios
    cell, limit = Cell.of(found, 20_000), theory.asymptotic_covariance(found)
    for key, training in (
        ("series", lambda _: cell.model.gold.exact_law()),
        ("total", cell.training),
    ):
        problems = (
            Problem(cell.trajectory(i).values, training(i), found.analysis.options)
            for i in range(500)
        )
        thetas = [(fit.alpha, fit.beta) for fit in map(integral.estimate, problems)]
        np.testing.assert_allclose(np.diag(limit[key]), cell.n * np.var(thetas, axis=0), rtol=0.2)


def test_the_limit_is_that_of_the_scenarios_own_weight(tmp_path, monkeypatch):
    monkeypatch.setattr(theory, "_LENGTH", 2000)
    study = load_study([write_study(tmp_path, weight=["uniform", "quantile"], knots=16)])
    uniform, quantile = (replace(each, name="same seeds") for each in study.scenarios)
    assert theory.asymptotic_covariance(uniform) != theory.asymptotic_covariance(quantile)
