"""Figures, mostly from made-up estimates."""

from itertools import count

import numpy as np
import pytest
from helpers import run_in_process, scenario, summarised

from markov_poisoning.study.exhibits.figures.draw import draw
from markov_poisoning.study.exhibits.figures.factors import Factors
from markov_poisoning.study.exhibits.figures.sweeps import curve, heatmap, nested_loop


def numbered(folder, keys, figure=None, **settings):
    """The k-th cell has the bias k / 100, with a Monte Carlo error of 0.01."""
    cell = count(1)

    def columns(n, replicates):
        return {"alpha": 0.2 + next(cell) / 100 + np.array([-0.01, 0.01]), "beta": 0.4}

    figures = {"f": {"statistic": "bias", "parameter": "alpha"} | figure} if figure else {}
    results = summarised(
        folder,
        columns,
        scenarios={"A": scenario(**keys)},
        figures=figures,
        replicates=2,
        **settings,
    )
    return results.study.figures[0], results


def test_the_exact_limit_stands_apart_from_the_curve(tmp_path):
    keys = {"training": {"size_ratio": ["exact", 10, 0.1, 1]}}
    (axes,) = curve(*numbered(tmp_path, keys, {"kind": "curve"})).axes
    joined, limit = (each.lines[0] for each in axes.containers)
    assert joined.get_ydata().tolist() == pytest.approx([0.03, 0.04, 0.02])
    assert joined.get_xdata().tolist() == pytest.approx([0, 0.375, 0.75])  # logarithmic
    assert (limit.get_xdata().tolist(), limit.get_ls()) == ([1], "None")
    assert axes.get_xticklabels()[-1].get_text() == "exact"
    bar = axes.containers[1].lines[2][0].get_segments()[0][:, 1]
    assert bar.tolist() == pytest.approx([0, 0.02])


def test_a_heat_map_puts_each_cell_in_its_place(tmp_path):
    keys = {"beta": [0.5, 0.4], "gold": {"phi": [0.3, 0.5, 0.7]}}
    figure = heatmap(*numbered(tmp_path, keys, {"kind": "heatmap", "x": "gold.phi", "y": "beta"}))
    np.testing.assert_allclose(100 * figure.axes[0].images[0].get_array(), [[4, 5, 6], [1, 2, 3]])
    assert figure.axes[0].texts[0].get_text() == "0.04\n±0.01"


def test_a_nested_loop_runs_its_x_innermost(tmp_path):
    keys = {"beta": [0.4, 0.5], "gold": {"phi": [0.3, 0.5, 0.7]}}
    figure = nested_loop(*numbered(tmp_path, keys, {"kind": "nested_loop", "x": "beta"}))
    assert 100 * figure.axes[0].patches[0].get_data().values == pytest.approx([1, 4, 2, 5, 3, 6])
    assert [each.get_text() for each in figure.axes[1].texts] == [
        "gold.phi: 0.3, 0.5, 0.7",
        "beta: 0.4, 0.5",
    ]


def test_too_many_panels_are_averaged_and_the_title_says_so(tmp_path):
    keys = {"beta": [0.3, 0.4], "knots": list(range(10, 51))}
    factors = Factors.of(*numbered(tmp_path, keys, {"kind": "curve"})).within_a_page("beta")
    assert factors.cells["value"].tolist() == pytest.approx([0.21, 0.62])
    assert factors.cells["mcse"].tolist() == pytest.approx([0.01 / 41**0.5] * 2)
    assert factors.title() == "bias of α: A, integral, n = 200, mean over knots"


@pytest.mark.parametrize(("swept", "kind"), [(1, "sweep"), (2, "heatmap"), (3, "nested_loop")])
def test_a_sweep_gets_the_fitting_figure_unasked(tmp_path, swept, kind):
    keys = dict([("beta", [0.3, 0.4]), ("knots", [8, 9]), ("delta", [0.1, 0.2])][:swept])
    assert numbered(tmp_path, keys)[1].study.figures[-1].kind == kind


def with_a_baseline(folder, figure, **settings):
    """The cells are, at each n: the baseline, then `mine` with 8 knots and with 16."""
    mine = {"name": "mine", "method": "sup", "arguments": {"knots": [8, 16]}}
    figure = {"kind": "curve"} | figure
    return draw(*numbered(folder, {}, figure, estimators=["integral", mine], **settings))


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_the_baseline_is_drawn_in_each_panel_under_the_studys_titles(tmp_path):
    keys = {"x": "n", "panels": ["arguments.knots"], "size": [6, 3]}
    titles = {"integral": "Ours", "arguments.knots": "K", "n": "length"}
    figure = with_a_baseline(tmp_path, keys, sizes=[100, 200], titles=titles)
    assert [axes.get_title() for axes in figure.axes] == ["K = 8", "K = 16"]
    for axes, own in zip(figure.axes, ([2, 5], [3, 6]), strict=True):
        curves = [100 * each.lines[0].get_ydata().astype(float) for each in axes.containers]
        np.testing.assert_allclose(curves, [own, [1, 4]])
        assert axes.get_xlabel() == "length"
    assert legend_of(figure) == ["mine", "Ours (baseline)"]
    assert figure.get_size_inches().tolist() == [6, 3]


def test_the_baseline_is_level_along_an_argument_that_it_lacks(tmp_path):
    (axes,) = with_a_baseline(tmp_path, {"x": "arguments.knots"}).axes
    (baseline,) = (line for line in axes.lines if line.get_label() == "integral (baseline)")
    assert baseline.get_ydata() == pytest.approx([0.01, 0.01])


def test_log_axes_against_n_show_the_slope_of_one_over_root_n(tmp_path):
    keys = {"kind": "curve", "x": "n", "statistic": "rmse", "log": ["x", "y"]}
    (axes,) = draw(*numbered(tmp_path, {}, keys, sizes=[100, 200, 400])).axes
    (slope,) = (line for line in axes.lines if "1/√n" in line.get_label())
    assert axes.get_yscale() == "log" and slope.get_xdata() == pytest.approx([0, 0.5, 1])
    assert slope.get_ydata() / slope.get_ydata()[0] == pytest.approx([1, 0.5**0.5, 0.5])


def test_a_legend_leaves_out_an_estimator_that_has_no_value(tmp_path):
    errors = iter([None, "boom"] * 2)

    def columns(n, replicates):
        return {"alpha": 0.3, "beta": 0.5, "error": [next(errors)] * replicates}

    settings = {"sizes": [100, 200], "estimators": ["integral", "sup"]}
    results = summarised(tmp_path, columns, figures={"f": {"kind": "curve"}}, **settings)
    assert legend_of(draw(results.study.figures[0], results)) == ["integral"]


def test_a_histogram_marks_the_share_of_fits_on_an_edge(tmp_path):
    def columns(n, replicates):
        alpha = np.append(np.linspace(0.1, 0.3, 15), [0.99] * 5)
        return {"alpha": alpha, "beta": 0.4, "on_boundary": alpha > 0.9}

    results = summarised(tmp_path, columns, replicates=20, figures={"f": {"kind": "histograms"}})
    heights, edges, _ = draw(results.study.figures[0], results).axes[0].patches[1].get_data()
    assert heights * np.diff(edges) == pytest.approx([0, 0, 0, 0, 0.25])


def test_the_drawn_laws_are_those_of_the_studys_own_fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strong = scenario(alpha=0.7, beta=0.8, poison={"mean_ratio": 2.5, "sd_ratio": 0.8})
    settings = {"sizes": [4000], "replicates": 20, "poison_law": True}
    settings["estimators"] = [{"name": "mine", "method": "integral", "arguments": {"knots": 16}}]
    settings["figures"] = {"d": {"kind": "poison_density"}, "p": {"kind": "cdf_process"}}
    results, _ = run_in_process(tmp_path, {"A": strong}, **settings)
    fits = results.fits(results.study.scenarios[0], 4000, "mine")
    densities, process = (draw(each, results).axes[0] for each in results.study.figures[:2])

    *estimated, truth = (line.get_ydata() for line in densities.lines)
    step = np.diff(densities.lines[0].get_xdata()).mean()
    errors = step * np.abs(np.array(estimated) - truth).sum(axis=1)
    assert errors == pytest.approx(fits["density_error"][:10].to_numpy(), abs=0.01)

    paths = np.array([line.get_ydata() for line in process.lines[:20]])
    suprema = np.sqrt(4000) * fits["cdf_error"].to_numpy()
    assert np.abs(paths).max(axis=1) == pytest.approx(suprema, abs=0.3)  # the grid misses peaks
    widest = process.collections[0].get_paths()[0].vertices[:, 1].max()
    assert widest == pytest.approx(1.96 * np.sqrt((paths**2).mean(axis=0)).max(), rel=0.3)
