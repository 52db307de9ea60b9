"""Solving for a design, from made-up probes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import null_space
from scipy.special import logit, ndtr
from scipy.stats import multivariate_normal

from markov_poisoning.study.analysis.solving import Crossing, Search
from markov_poisoning.study.spec.load import load_study

ENOUGH = {"vary": "n", "between": [500, 50_000], "statistic": "sd", "parameter": "alpha"}
SIZES = np.array([500, 1580, 5000, 15_800, 50_000])
COLUMNS = ["value", "replicates", "failures", "estimate", "mcse"]


def test_the_curve_is_scipys_smoothing_spline(rng):
    x, errors = np.array([0, 0.1, 0.3, 0.35, 0.6, 0.8, 1]), np.full(7, 0.05)
    crossing = Crossing(x, np.sin(2 * x) - 0.5 + rng.normal(0, errors), errors, np.ones(7))
    penalty = 1 / (12 * crossing._roughness)
    spline = make_smoothing_spline(x, crossing.heights, errors**-2, penalty)
    grid = np.linspace(0, 1, 30)
    np.testing.assert_allclose(crossing.curve(grid)[0], spline(grid), atol=1e-8)


def solved(question, measure):
    """The search, with `measure(value, all the replicates' uniforms)` in place of fits."""
    rng, draws = np.random.default_rng(question.scenario.seed), {}
    wanted = {question.value_probed_by(each.name): each.replicates for each in question.first}
    while wanted:
        for value, count in wanted.items():
            draws[value] = np.append(draws.get(value, []), rng.normal(size=count))
        rows = [[value, len(z), 0, *measure(value, z)] for value, z in sorted(draws.items())]
        search = Search(question, pd.DataFrame(rows, columns=COLUMNS))
        wanted = search.next_probes()
    return search.solution()


def sd_of(curve):
    return lambda n, z: curve(n) * z.std(ddof=1) * np.array([1, (2 * len(z)) ** -0.5])


def power(n, z):
    return np.mean(z < np.sqrt(n) / 30 - 1.96), np.nan


def question_of(folder, **keys):
    path = write_study(folder, detection=True, solve={"q": ENOUGH | keys})
    return load_study([path]).questions[0]


@pytest.mark.parametrize(
    ("keys", "measure", "truth"),
    [
        ({"target": 0.04}, sd_of(lambda n: np.sqrt(14.3 / n)), 14.3 / 0.04**2),
        ({"target": 0.1}, sd_of(lambda n: min(900 / n, 0.3)), 9000),
        ({"target": ndtr(0.84), "statistic": "detected"}, power, (30 * 2.8) ** 2),
    ],
)
def test_the_interval_covers_over_many_seeds(tmp_path, keys, measure, truth):
    question = question_of(tmp_path, **keys | {"target": float(keys["target"])})
    seeded = (replace(question, scenario=replace(question.scenario, seed=k)) for k in range(40))
    found = pd.DataFrame([solved(each, measure) for each in seeded])
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).sum() >= 34  # fails 1 in 300
    assert set(found["status"]) == {"solved"} and (found["upper"] / found["lower"] < 1.23).all()
    assert found["fits"].mean() < 2500


@pytest.mark.parametrize(
    ("keys", "curve", "status"),
    [
        (
            {"target": 0.002},
            lambda n: n**-0.5,
            "outside the range: it stays above the target from 500 to 50000",
        ),
        (
            {"target": 0.5},
            lambda n: n**-0.5,
            "outside the range: it stays below the target from 500 to 50000",
        ),
        (
            {"target": 0.3},
            lambda n: 0.1 + np.log(n / 5000) ** 2,
            "not monotone: look at the figure, and narrow the range",
        ),
        ({"target": 0.3}, lambda n: np.nan, "no answer: fewer than two probes gave this statistic"),
        ({"target": 0.02, "at_most": 300}, lambda n: n**-0.5, "capped: less precise than asked"),
    ],
)
def test_a_search_that_falls_short_says_why(tmp_path, keys, curve, status):
    found = solved(question_of(tmp_path, **keys), sd_of(curve))
    assert found["status"] == status and found["fits"] <= keys.get("at_most", 10_000)
    assert np.isnan(found["value"]) == ("capped" not in status)


def crossing_of(heights, error=0.1):
    """Equally spaced points, on a range that neither starts at 0 nor has length 1."""
    ones = np.ones(len(heights))
    return Crossing(np.linspace(2, 6, len(heights)), np.array(heights), error * ones, 40 * ones)


def test_a_points_variance_is_pooled_with_its_neighbours():
    x, errors, counts = np.array([2, 2.25, 6]), np.array([0.1, 0.2, 0.3]), np.array([10, 30, 20])
    near = np.exp(-1)  # the first two are a sixteenth of the range apart
    pooled = [np.average([0.1, 1.2], weights=w) for w in ([10, 30 * near], [10 * near, 30])]
    weights = Crossing(x, x - 3, errors, counts)._weights
    np.testing.assert_allclose(counts / weights, [*pooled, 1.8], rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_points_without_error_give_the_exact_answer_in_any_unit(unit):
    crossing = crossing_of(unit * np.array([-1, 0, 1, 2, 3]), error=0)
    assert crossing.answer == pytest.approx([3, 3, 3], abs=1e-3)


@pytest.mark.parametrize("error", [0.2, 0.5])
def test_the_roughness_and_the_errors_are_those_of_a_gaussian_process(error):
    """Wahba's prior is a vague line plus an integrated Wiener process."""
    crossing = crossing_of([-3, -2.6, -1.5, 0.6, 2, 2.7, 3], error)
    x, y = np.linspace(0, 1, 7), crossing.heights
    low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
    wiener, noise = 12 * (low**2 * high / 2 - low**3 / 6), error**2 * np.eye(7)
    contrasts = null_space([np.ones(7), x]).T

    def likelihood(roughness):
        covariance = contrasts @ (roughness * wiener + noise) @ contrasts.T
        return multivariate_normal.logpdf(contrasts @ y, cov=covariance)

    tried = y.var() * 10 ** np.arange(-2, 6.1, 0.25)
    likelihoods = np.array([likelihood(each) for each in tried])
    roughest = tried[likelihoods > likelihoods.max() - 1.645**2 / 2][-1]
    assert crossing._roughness == pytest.approx(roughest)

    prior = roughest * wiener + 1e6 * (1 + np.outer(x, x))
    posterior = noise - noise @ np.linalg.solve(prior + noise, noise)
    errors = crossing.curve(crossing.positions)[1]
    np.testing.assert_allclose(errors**2, np.diag(posterior), rtol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_ends_where_the_target_is_first_rejected(sign):
    crossing = crossing_of(sign * np.array([-1.2, -0.3, 0.8, 1.8, 2.8]))
    heights, errors = crossing.curve(np.array(crossing.answer))
    np.testing.assert_allclose(sign * heights / errors, [0, -1.96, 1.96], atol=0.005)
    assert crossing.half_width == pytest.approx(np.ptp(crossing.answer) / 2)


def test_a_flat_curve_at_the_target_leaves_the_whole_range_open():
    assert crossing_of([0.0, 0, 0]).answer == pytest.approx((4, 2, 6), abs=1e-9)


@pytest.mark.parametrize(
    ("heights", "monotone", "clearly_missed", "side"),
    [
        ([0.41, 1, 2], True, True, 1),
        ([-2, -1, -0.41], True, True, -1),
        (np.linspace(0.39, 2, 9), True, False, 1),
        (np.linspace(-2, -0.39, 9), True, False, -1),
        (np.linspace(0.08, 2, 9), True, False, 0),
        ([-1, 1, 2], True, False, 0),
        ([-2, 1, 0.22, 3], True, False, 0),  # the middle two are 3.9 errors from their mean
        ([-2, 1, 0.18, 3], False, False, 0),
    ],
)
def test_the_shape_is_judged_by_the_errors(heights, monotone, clearly_missed, side):
    crossing = crossing_of(heights)
    assert (crossing.is_monotone, crossing.is_clearly_missed) == (monotone, clearly_missed)
    assert crossing.side_missed == side


def test_a_rough_point_does_not_drag_a_precise_one_off_the_monotone_curve():
    errors = np.array([0.01, 0.01, 1, 0.01])
    crossing = Crossing(np.arange(4.0), np.array([-2, 1, 0, 3]), errors, np.array([9, 9, 1, 9]))
    assert crossing.is_monotone


@pytest.mark.parametrize("root", [2.0001, 5.9999])
def test_a_curve_that_crosses_between_two_steps_of_the_grid_does_not_miss(root):
    assert crossing_of(np.linspace(2, 6, 5) - root, error=0).side_missed == 0


@pytest.mark.parametrize("heights", [[-1, -1, -1, 3], [-3, 1, 1, 1], [-1, 0.2, -0.4, 4, 4]])
def test_the_answer_has_most_of_the_curve_on_the_right_sides(heights):
    crossing, grid = crossing_of(heights, error=0.01), np.linspace(2, 6, 401)
    curve = crossing.curve(grid)[0]
    best = max(grid, key=lambda x: curve[grid > x].sum() - curve[grid < x].sum())
    assert crossing.answer[0] == pytest.approx(best, abs=0.02)


def search_of(question, estimates, errors, replicates=40, failures=0, values=SIZES):
    columns = values, replicates, failures, estimates, errors
    return Search(question, pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))


def test_each_statistic_is_straightened_on_its_own_scale(tmp_path):
    question, found = question_of(tmp_path, target=0.2), np.array([0, 0.1, 0.5, 0.9, np.nan])
    events = 30 * found[:4] + 0.5
    shares = events / 31
    scales = {
        "bias": (found[:4], found[:4] - 0.2, [0.01] * 4),
        "sd": (found[1:4], np.log(found[1:4] / 0.2), 0.01 / found[1:4]),
        "detected": (shares, logit(shares) - logit(0.2), np.sqrt(1 / events + 1 / (31 - events))),
    }
    for statistic, (values, heights, errors) in scales.items():
        search = search_of(replace(question, statistic=statistic), found, 0.01, failures=10)
        crossing = search.crossing
        np.testing.assert_allclose([crossing.heights, crossing.errors], [heights, errors])
        np.testing.assert_allclose(search.statistic_at(heights), values, atol=1e-12)
        assert set(crossing.replicates) == {30}
    assert search_of(question, [1, 2], 0.1, values=SIZES[:2]).crossing
    assert not search_of(question, [1, 2], [0.1, np.nan], values=SIZES[:2]).crossing
    assert not search_of(question, 0, 0).crossing  # a constant estimate has no log sd


def root_n(question, relative_error, **more):
    """Probes on the curve √(50 / n), which is 0.1 at the middle one."""
    estimates = np.sqrt(50 / SIZES)
    return search_of(question, estimates, relative_error * estimates, **more)


@pytest.mark.parametrize("error", [0.01, 0.045, 0.12, 0.9])
def test_the_next_probes_bracket_the_answer_with_the_fits_that_it_needs(tmp_path, error):
    search = root_n(question_of(tmp_path, target=0.1), error)
    half_width = search.crossing.half_width
    needed = np.clip(200 * (half_width / 0.1) ** 2 - 200, 100, 400)
    reach = np.clip(half_width, 0.2, np.log(100) / 4)
    values, replicates = zip(*search.next_probes().items(), strict=True)
    assert values == pytest.approx(5000 * np.exp([-reach, 0, reach]), rel=0.005)
    assert replicates == (needed // 3,) * 3


def test_a_search_ends_when_precise_or_clearly_missed_or_out_of_fits(tmp_path):
    question = question_of(tmp_path, target=0.1)
    missed = replace(question, target=9)
    assert (
        root_n(missed, 0.01).next_probes() and not root_n(missed, 0.01, replicates=41).next_probes()
    )
    assert not root_n(question, 0.01, replicates=41).next_probes()
    assert root_n(question, 0.01, replicates=41).solution()["status"] == "solved"
    assert root_n(question, 0.1, replicates=41).next_probes()
    assert root_n(
        replace(question, target=0.07), 0.01, replicates=41
    ).next_probes()  # no probe there
    assert list(root_n(replace(question, at_most=207), 0.1).next_probes().values()) == [2, 2, 2]
    assert not root_n(replace(question, at_most=205), 0.1).next_probes()


def test_a_solution_is_rounded_and_says_what_was_asked(tmp_path):
    question = question_of(tmp_path, target=0.3)
    search = root_n(question, 0.02, failures=1)
    value, lower, upper = (float(f"{each:.4g}") for each in np.exp(search.crossing.answer))
    asked = {"name": "q", "scenario": "A", "estimator": "integral", "n": np.nan, "vary": "n"}
    asked |= {"statistic": "sd", "parameter": "alpha", "target": 0.3, "fits": 200, "failures": 5}
    found = {"value": 556, "lower": np.floor(lower), "upper": np.ceil(upper)}  # 50 / 0.3²
    found["status"] = "capped: less precise than asked"
    assert search.solution() == pytest.approx(asked | found, nan_ok=True)

    other = replace(question, whole=False, vary="knots", statistic="joint_rmse")
    solution = root_n(other, 0.02, failures=1).solution()
    keys = ("value", "lower", "upper", "n", "parameter")
    assert [solution[key] for key in keys] == [value, lower, upper, 200, ""]


@pytest.mark.parametrize("answer", [510, 49_000])
def test_an_interval_that_reaches_an_end_of_the_range_says_so(tmp_path, answer):
    solution = root_n(question_of(tmp_path, target=(50 / answer) ** 0.5), 0.1).solution()
    assert solution["status"] == "perhaps outside the range: the interval reaches its end"
    assert solution["value"] == pytest.approx(answer, rel=0.01)
