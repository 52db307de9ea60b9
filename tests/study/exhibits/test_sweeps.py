"""Figures over sweeps, from made-up estimates."""

from itertools import count

import numpy as np
import pytest
from helpers import scenario, summarised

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
