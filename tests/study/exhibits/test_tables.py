"""Tables from made-up estimates, whose right figures are known."""

import json
from itertools import count

import numpy as np
import pandas as pd
import pytest
from helpers import scenario, summarised, write_study

from markov_poisoning.errors import InputError
from markov_poisoning.study.exhibits.markup import to_latex, to_markdown
from markov_poisoning.study.exhibits.tables import build_table
from markov_poisoning.study.spec.load import load_study


def table_of(folder, kind, columns, **settings):
    results = summarised(folder, columns, tables={"t": {"kind": kind}}, **settings)
    theory = dict.fromkeys(["series", "series_mcse", "total", "total_mcse"], np.eye(2).tolist())
    (folder / "theory/A").mkdir(parents=True)
    (folder / "theory/A/made_up.json").write_text(json.dumps(theory))
    table = build_table(results.study.tables[0], results)
    return table.caption, pd.DataFrame(table.rows, columns=table.header)


def test_coverage_shows_how_many_had_an_interval(tmp_path):
    def columns(n, count):
        upper = [1, *[np.nan] * 7]
        return {"alpha": 0.2, "beta": 0.4, "alpha_lower": 0.0, "alpha_upper": upper}

    _, rows = table_of(tmp_path, "coverage", columns, replicates=8, intervals=True)
    assert rows.loc[0, ["intervals", "α"]].tolist() == ["1/0/0 of 8", "12.5 ± 12.5"]


@pytest.mark.parametrize("kind", ["bias_sd", "accuracy", "gain", "decoding"])
def test_a_figure_that_rests_on_fewer_replicates_says_so(tmp_path, kind):
    def columns(n, count):
        error = ["boom", *[None] * (count - 1)]
        return {"alpha": 0.3, "beta": 0.5, "mislabelled": 0.1, "error": error}

    scenarios = {"A": scenario(), "B": scenario(replicates=6)}
    settings = {"scenarios": scenarios, "decoding": True, "estimators": ["integral", "sup"]}
    caption, rows = table_of(tmp_path, kind, columns, **settings)
    assert "Replicates: 4, but 6 for B." in caption
    assert "[3 of 4]" in rows.to_string() and "[5 of 6]" in rows.to_string()


def test_bias_and_sd_have_their_errors_below_and_the_edge_rate_beside(tmp_path, rng):
    alphas = rng.normal(0.25, 0.5, 400)

    def columns(n, count):
        return {"alpha": alphas, "beta": 0.4, "on_boundary": np.arange(count) < 50}

    _, rows = table_of(tmp_path, "bias_sd", columns, replicates=400)
    sd = alphas.std(ddof=1)
    of_sd = np.std((alphas - alphas.mean()) ** 2) / (2 * sd * 20)
    expected = [f"({alphas.mean() - 0.2:.3f}, {sd:.3f})", f"± ({sd / 20:.3f}, {of_sd:.3f})"]
    assert rows["integral α"].tolist() == expected and rows["integral edge %"][0] == "12.5"


def test_gain_ends_with_one_geometric_mean(tmp_path):
    def columns(n, count):
        return {"alpha": 0.2 + 3 / n, "beta": 0.4 + 4 / n}  # an error of length 5 / n

    swept = scenario(alpha=0.2, beta=0.4, gold={"phi": [0.5, 0.7]})
    settings = {"scenarios": {"A": swept}, "sizes": [100, 400], "estimators": ["integral", "sup"]}
    _, rows = table_of(tmp_path, "gain", columns, **settings)
    assert rows["integral"].tolist() == ["0.0500", "0.0125"] * 2 + ["0.0250"]
    assert rows["scenario"].iloc[-1] == "all"


def test_the_covariance_within_shared_samples_leaves_out_their_differences(rng, tmp_path):
    def columns(n, count):
        offsets = np.repeat(rng.normal(0, 5, 40), 50)
        return {"alpha": (offsets + rng.normal(0, 2, count)) / np.sqrt(n), "beta": 0.4}

    settings = {"replicates": 2000, "training": {"replicates_per_sample": 50}}
    _, rows = table_of(tmp_path, "covariance", columns, **settings)
    assert rows["noise of"].tolist() == ["series alone", "series and training"] * 2
    (within, small), (overall, large) = (map(float, text.split("±")) for text in rows["var α"][:2])
    assert within == pytest.approx(4, abs=3 * small) and small < 0.2
    assert overall == pytest.approx(29, abs=3 * large) and large > 3


def summary_of(folder, table=None, **settings):
    """In the k-th cell, α has the bias k / 100 with an error of 0.01, and β has none."""
    cell = count(1)

    def columns(n, replicates):
        return {"alpha": 0.2 + next(cell) / 100 + np.array([-0.01, 0.01]), "beta": 0.4}

    tables = {"t": {"kind": "summary"} | table} if table else {}
    usual = {"scenarios": {"A": scenario(gold={"phi": [0.5, 0.7]})}, "sizes": [100, 2000]}
    settings = usual | {"estimators": ["integral", "sup"], "replicates": 2} | settings
    results = summarised(folder, columns, tables=tables, **settings)
    return build_table(results.study.tables[0], results)


def test_a_summary_puts_each_number_in_its_place_under_the_studys_titles(tmp_path):
    keys = {"rows": ["n", "gold.phi"], "columns": ["estimator"], "digits": 2}
    keys |= {"statistics": ["bias", "failures"], "parameter": "alpha"}
    titles = {"integral": "50% sup", "sup": "Theirs", "gold.phi": "φ", "bias": "error"}
    table = summary_of(tmp_path, keys, titles=titles)
    assert to_markdown(table).splitlines() == [
        "Error and failures. ± gives Monte Carlo standard errors. For A. Replicates: 2.",
        "",
        "| n | φ | 50% sup: error α | 50% sup: failures | Theirs: error α | Theirs: failures |",
        "|---|---|--:|--:|--:|--:|",
        "| 100 | 0.5 | 0.01 ± 0.01 | 0 | 0.02 ± 0.01 | 0 |",
        "|  | 0.7 | 0.05 ± 0.01 | 0 | 0.06 ± 0.01 | 0 |",
        "| 2,000 | 0.5 | 0.03 ± 0.01 | 0 | 0.04 ± 0.01 | 0 |",
        "|  | 0.7 | 0.07 ± 0.01 | 0 | 0.08 ± 0.01 | 0 |",
    ]
    latex = to_latex(table, "t")
    assert r"\multicolumn{2}{c}{50\% sup}" in latex and r"\cline{3-4}\cline{5-6}" in latex


def test_a_factor_that_varies_gets_rows_even_if_it_is_not_named(tmp_path):
    table = summary_of(tmp_path, {"columns": ["n"], "statistics": "bias", "parameter": "alpha"})
    assert table.header[: table.labels] == ["gold.phi", "estimator"]
    assert table.rows[2] == ["0.7", "integral", "0.050 ± 0.010", "0.070 ± 0.010"]


def test_the_standard_table_of_a_sweep_is_one_float(tmp_path):
    swept = scenario(gold={"phi": [0.5, 0.7]}, poison={"mean_ratio": [2, 3]})
    settings = {"sizes": [5000], "estimators": ["integral", "sup", "likelihood"]}
    table = summary_of(tmp_path, scenarios={"A": swept}, **settings)
    assert table.rows[-1][:4] == ["0.7", "3", "likelihood", "0.120 ± 0.010"]
    assert to_latex(table, "t").count(r"\begin{table}") == 1


def test_decoding_is_shown_beside_both_true_rules(tmp_path):
    def columns(n, count):
        rules = {"pair_rule_mislabelled": 0.02, "bayes_mislabelled": 0.01}
        return {"alpha": 0.2, "beta": 0.4, "mislabelled": [0.1, 0.3]} | rules

    _, rows = table_of(tmp_path, "decoding", columns, replicates=2, decoding=True)
    assert rows["integral"][0] == "20.00 ± 10.00"
    assert (rows["true pair rule"][0][:4], rows["Bayes rule"][0][:4]) == ("2.00", "1.00")


def test_the_poisons_law_is_tabulated_unasked(tmp_path):
    def columns(n, count):
        return {"alpha": 0.2, "beta": 0.4, "cdf_error": [0.1, 0.3], "density_error": 0.5}

    results = summarised(tmp_path, columns, replicates=2, poison_law=True)
    (row,) = build_table(results.study.tables[-1], results).rows
    assert row == ["integral", "0.200 ± 0.100", "0.500 ± 0.000"]


@pytest.mark.parametrize(
    ("section", "entry", "message"),
    [
        ("tables", {"rows": ["gold.phy"]}, "t.rows: 'gold.phy' is not a factor.*gold.phi"),
        ("tables", {"rows": ["n"], "columns": ["n"]}, "t.columns: 'n' is already used for rows"),
        ("tables", {"statistics": ["rsme"]}, "t.statistics: 'rsme' is not a statistic"),
        ("tables", {"statistics": ["cdf_error"]}, "only with poison_law"),
        ("tables", {"parameter": "rate"}, "t.parameter: 'rate' is reported only"),
        ("tables", {"digits": -1}, "t.digits"),
        ("tables", {"kind": "accuracy", "digits": 2}, "t.digits: has no meaning"),
        ("figures", {"colour": "gold.phi"}, "t.colour: 'gold.phi' is already used for x"),
        ("figures", {"panels": ["size"]}, "t.panels: 'size' is not a factor"),
        ("figures", {"log": ["z"]}, "t.log: 'z' is not an axis"),
        ("figures", {"log": "x"}, "t.log: 'x' cannot be logarithmic, as gold.phi is -0.5"),
        ("figures", {"log": "y", "statistic": "bias"}, "bias may be negative"),
        ("figures", {"size": [600, 300]}, "t.size: .* inches"),
        ("figures", {"kind": "histograms", "log": "x"}, "t.log: has no meaning"),
        ("titles", {"integrl": "Ours"}, "titles: 'integrl' is not .*integral"),
    ],
)
def test_a_mistake_in_an_exhibit_is_refused_by_name(tmp_path, section, entry, message):
    kind = {"tables": "summary", "figures": "curve"}.get(section)
    content = {"t": {"kind": kind} | entry} if kind else entry
    path = write_study(tmp_path, {"A": scenario(gold={"phi": [-0.5, 0.7]})}, **{section: content})
    with pytest.raises(InputError, match=message):
        load_study([path])
