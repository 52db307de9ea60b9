"""Tables from made-up estimates, whose right figures are known."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import scenario, summarised

from markov_poisoning.study.exhibits.tables import build_table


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
