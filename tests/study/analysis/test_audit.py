import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, store_estimates, write_study

from markov_poisoning.study.analysis.audit import (
    agreement_rows,
    central_range,
    repeated_studies,
    write_agreement,
)
from markov_poisoning.study.spec.load import load_study


def test_over_many_seeds_the_audits_range_holds_a_new_study_95_times_in_100(rng):
    ranges = np.array([central_range(rng.uniform(0, 1, 60)) for _ in range(2000)])
    assert np.diff(ranges).mean() == pytest.approx(0.95, abs=0.003)


def test_the_audit_keeps_shared_samples_whole_and_has_sixty_studies():
    for found in load_study([ROOT / "config/audit.yaml"]).scenarios:
        studies = repeated_studies(found, found.sizes[0], 100)
        assert len(studies) >= 60 and studies.shape[1] == 100
        samples = {len({found.training.sample_of(i + 1) for i in study}) for study in studies[:60]}
        assert samples == {1} if found.training.replicates_per_sample > 1 else min(samples) > 80


@pytest.mark.parametrize("shared", [1, 25])
def test_a_printed_figure_is_inside_only_between_both_ends(rng, tmp_path, shared):
    """Estimates are normal about the truth, so the ranges have closed forms."""
    sizes, printed = [100, 200, 300], [(-0.05, 0.05), (0.0, 0.1), (0.05, 0.15)]
    lines = [
        f"A,{n},integral,beta,{bias},{sd}" for n, (bias, sd) in zip(sizes, printed, strict=True)
    ]
    (tmp_path / "printed.csv").write_text(
        "\n".join(["scenario,n,estimator,parameter,bias,sd", *lines])
    )
    path = write_study(
        tmp_path,
        sizes=sizes,
        replicates=20_000,
        training={"replicates_per_sample": shared},
        published={"figures": "printed.csv"},
        audit={"study_size": 25, "readings": {"only": {"scenarios": ["A"]}}},
    )
    results = store_estimates(
        path, lambda n, count: {"alpha": 9, "beta": rng.normal(0.4, 0.1, count)}
    )
    rows = pd.DataFrame(agreement_rows(results))

    assert rows["inside"].tolist() == [False, False, True, True, False, False]
    ranges = rows.groupby("statistic")[["lower", "upper"]].mean()
    np.testing.assert_allclose(ranges.loc["bias"], np.array([-1.96, 1.96]) * 0.1 / 5, atol=0.003)
    np.testing.assert_allclose(
        ranges.loc["sd"], 0.1 * np.sqrt([12.40 / 24, 39.36 / 24]), atol=0.002
    )


def test_the_control_holds_each_figure_against_the_other_sizes(rng, tmp_path):
    lines = ["scenario,n,estimator,parameter,bias,sd", "A,100,integral,alpha,0.2,0.01"]
    (tmp_path / "printed.csv").write_text("\n".join(lines))
    audit = {"study_size": 10, "readings": {"only": {"scenarios": ["A"]}}}
    path = write_study(
        tmp_path,
        sizes=[100, 200, 300],
        replicates=200,
        published={"figures": "printed.csv"},
        audit=audit,
    )
    results = store_estimates(
        path, lambda n, count: {"alpha": rng.normal(0.2 + n / 1000, 0.01, count)}
    )
    bias, _ = agreement_rows(results)
    assert [bias[key] for key in ("inside", "inside_at_next_n", "inside_at_previous_n")] == [
        False,
        True,
        False,
    ]
    assert bias["width"] == pytest.approx(2 * 1.96 * 0.01 / np.sqrt(10), abs=0.002)


def test_the_range_of_39_studies_is_their_extremes_rounded_as_printed():
    ends = central_range(np.append(np.linspace(-0.0001, 0.1234, 39), np.nan))
    assert ends.tolist() == [0, 0.123] and not np.signbit(ends[0])


@pytest.mark.parametrize(("sizes", "control"), [([100], ","), ([100, 200], "False,False")])
def test_the_file_has_a_row_for_each_figure_that_a_reading_stands_for(tmp_path, sizes, control):
    """Each size has two studies of the same three estimates, so a range is a single point."""
    lines = ["scenario,n,estimator,parameter,bias,sd", "B,100,sup,alpha,0,1", "A,999,sup,alpha,0,1"]
    (tmp_path / "printed.csv").write_text("\n".join([*lines, "A,100,sup,alpha,0.2,0.1"]))
    reading = {"scenarios": ["A"], "estimators": {"sup": "integral"}}
    path = write_study(
        tmp_path,
        sizes=sizes,
        replicates=8,
        training={"replicates_per_sample": 4},
        published={"figures": "printed.csv"},
        audit={"study_size": 4, "readings": {"only": reading}},
    )
    alpha = np.array([0.3, 0.4, 0.5, np.nan] * 2)
    results = store_estimates(path, lambda n, count: {"alpha": alpha * n / 100, "beta": 0.4})
    write_agreement(results, tmp_path / "agreement.csv")
    assert (tmp_path / "agreement.csv").read_text().splitlines() == [
        "reading,scenario,n,estimator,parameter,statistic,published,lower,upper,inside,width,"
        "inside_at_next_n,inside_at_previous_n,replicates",
        f"only,A,100,sup,alpha,bias,0.2,0.2,0.2,True,0,{control},6",
        f"only,A,100,sup,alpha,sd,0.1,0.1,0.1,True,0,{control},6",
    ]
