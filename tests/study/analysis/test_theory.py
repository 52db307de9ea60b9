import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import scenario, write_study

from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.contrast.intervals import Influence
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.storage import FORMAT_VERSION
from markov_poisoning.study.analysis import theory
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.load import load_study


def test_the_limit_covariance_is_that_of_many_real_fits(tmp_path, monkeypatch):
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


@pytest.mark.parametrize("ratio", [0.5, "exact"])
def test_the_file_holds_the_mean_and_the_error_over_its_own_series(tmp_path, monkeypatch, ratio):
    monkeypatch.setattr(theory, "_LENGTH", 500)
    monkeypatch.setattr(theory, "_SERIES", 2)
    settings = {"knots": [16], "training": {"size_ratio": ratio}, "common_data": True}
    (found,) = load_study([write_study(tmp_path, **settings)]).scenarios
    theory.write_theory(found, tmp_path / "theory.json")
    record = json.loads((tmp_path / "theory.json").read_text())

    plan = replace(found.training, size_ratio=1)
    cell = replace(Cell.of(found, 500), scenario="A_knots16/theory", plan=plan, sweep="")
    series, totals = [], []
    for number in (1, 2):
        data = cell.trajectory(number).values, cell.training(number)
        noises = Influence(Problem(*data, found.analysis.options), 0.2, 0.4).theta_noise()
        of_series, of_training = (500 * noise.T @ noise for noise in noises)
        series.append(of_series)
        totals.append(of_series + 2 * of_training)  # half as much training has twice the variance
    for key, (first, second) in {"series": series, "total": totals}.items():
        np.testing.assert_allclose(record[key], (first + second) / 2)
        np.testing.assert_allclose(record[f"{key}_mcse"], abs(first - second) / 2)
    assert record["format_version"] == FORMAT_VERSION
