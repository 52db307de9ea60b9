import json
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import BIN, ROOT, S2, fit_all, run, scenario

import markov_poisoning as mp


@pytest.fixture
def command(command):
    """In a folder with series.csv and clean.csv."""
    command("simulate S2 --n 1000 --out series.csv --clean clean.csv")
    return command


def column(name):
    return pd.read_csv(name, engine="pyarrow")["value"]


@pytest.mark.parametrize("method", ["likelihood", "integral", "sup"])
def test_fit_prints_and_writes_what_the_library_gives(command, method):
    printed = json.loads(
        command(f"fit series.csv --clean clean.csv --json --out out --method {method}")
    )
    fit = mp.fit(column("series.csv"), column("clean.csv"), method)
    assert [printed[key] for key in ("alpha", "beta", "rate", "n", "warnings")] == [
        *(fit.alpha, fit.beta, fit.rate, 1000, fit.warnings)
    ]
    rows, poison = pd.read_csv("out/values.csv"), pd.read_csv("out/poison.csv")
    assert list(rows) == [
        "time",
        "value",
        "probability",
        "flagged",
        "repaired",
        "repaired_sd",
        "suspect",
    ]
    np.testing.assert_allclose(rows["probability"], fit.probabilities, atol=1e-6)
    assert (rows["flagged"] == pd.read_csv("series.csv")["poisoned"]).mean() > 0.8
    np.testing.assert_allclose(poison["density"], fit.poison_pdf(poison["value"]), atol=1e-9)
    assert ("cdf_lower" in poison) == (method == "integral")


def test_standard_input_works_through_the_installed_command(command, tmp_path):
    line = [BIN / "markov-poisoning", "fit", "-", "--clean", "clean.csv", "--column", "VALUE"]
    printed = run(line, input=(tmp_path / "series.csv").read_text()).stdout
    assert (
        printed.partition(":")[2] == command("fit series.csv --clean clean.csv").partition(":")[2]
    )
    assert all(words in printed for words in ("poisoned share", "mean burst", "95% interval"))


def test_gaps_and_users_text_survive_in_the_output(command, rng):
    values = S2.simulate(rng, 300).values
    values[4] = np.nan
    labels = [f"=cmd|{index}, $x$" for index in range(300)]
    pd.DataFrame({"$label^": labels, "probability": values}).to_csv("odd.csv", index=False)
    assert "1 missing" in command("fit odd.csv --clean clean.csv --column probability --out out")
    rows = pd.read_csv("out/values.csv")
    assert list(rows) == [
        "$label^",
        "probability_",
        "probability",
        "flagged",
        "repaired",
        "repaired_sd",
        "suspect",
    ]
    assert rows["$label^"].tolist() == [f"'{label}" for label in labels]
    assert rows.iloc[4, 1:4].isna().all() and len(rows) == 300


def test_no_poison_is_valid_json(command):
    command("simulate S2 --n 1000 --replicate 2 --out other.csv --clean second.csv")
    printed = json.loads(command("fit second.csv --clean clean.csv --json --out out"))
    assert printed["rate"] == 0 and "no evidence" in printed["warnings"][0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.csv --clean clean.csv", "absent.csv cannot be read"),
        ("fit values.csv --clean clean.csv --out .", "would overwrite an input"),
        ("fit series.csv --clean clean.csv --out series.csv", "Cannot write"),
        ("fit series.csv --clean flat.csv", "flat.csv is constant"),
        ("fit series.csv --clean clean.csv --method best", "not known"),
        ("fit series.csv --clean clean.csv --decimal x", "--decimal"),
        ("fit series.csv --method integral", "needs a clean stretch"),
        ("fit series.csv --clean-column 2", "Add --clean"),
        ("fit series.csv --knots 2", "8 to 1024"),
        ("fit - --clean -", "Only one"),
        ("simulate S22", "Did you mean 'S2'"),
        ("simulate S2 --replicate 0", "count from 1"),
        ("simulate S2 --n 3", "--n is 3"),
        ("simulate S2 --config seed", "KEY=VALUE"),
        ("simulate S2 --out a.csv --clean a.csv", "one file"),
        ("simulate S2 --study absent.yaml", "cannot be read"),
        ("init .", "Snakefile exists"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(command, tmp_path, line, words):
    (tmp_path / "values.csv").write_bytes((tmp_path / "series.csv").read_bytes())
    (tmp_path / "flat.csv").write_text("1\n" * 50)
    (tmp_path / "Snakefile").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    message = command(line, status=2)
    assert words in message and message.count("Error") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("cli", {"numpy"}), ("study.run.job", {"pandas", "scipy", "pydantic", "numba", "joblib"})],
)
def test_entry_points_leave_heavy_libraries_unloaded(module, unwanted):
    code = f"import sys, markov_poisoning.{module}; print(*sys.modules)"
    assert not unwanted & set(run([sys.executable, "-c", code]).stdout.split())


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
def test_the_files_of_a_replay_give_the_studys_own_rows(command, tmp_path, kind):
    faint = scenario(alpha=0.01, poison={"mean_ratio": 1.1})  # which the test for poison rejects
    settings = {"training": {"kind": kind, "replicates_per_sample": 2}, "knots": 40, "delta": 0.03}
    settings |= {"estimators": ["integral", "sup", "likelihood"], "intervals": True}
    rows = fit_all(tmp_path, scenarios={"A": faint}, **settings).query("replicate == 3")
    replay = "simulate A --study study.yaml --replicate 3 --out z.csv --training y.csv"
    advice = run([BIN / "markov-poisoning", *replay.split()]).stderr.rpartition(":")[2]
    series, training = (pd.read_csv(name, engine="pyarrow") for name in ("z.csv", "y.csv"))

    for row in rows.itertuples():
        printed = json.loads(command(f"fit z.csv --json --method {row.estimator} {advice}"))
        fit = mp.fit(
            series["value"], training, row.estimator, "uniform", knots=40, delta=0.03, test=False
        )
        assert (printed["alpha"], printed["beta"]) == (fit.alpha, fit.beta) == (row.alpha, row.beta)
        if row.estimator != "sup":
            assert printed["intervals"]["beta"] == [row.beta_lower, row.beta_upper]


def test_fit_needs_no_clean_file_and_writes_the_repair_and_the_bursts(command):
    assert "With no clean stretch" in " ".join(command("fit series.csv --out out").split())
    fit = mp.fit(column("series.csv"))
    rows, bursts = (
        pd.read_csv(f"out/{name}.csv", engine="pyarrow") for name in ("values", "bursts")
    )
    assert rows["repaired"].equals(fit.repaired) and rows["repaired_sd"].equals(fit.repaired_sd)
    assert (rows["repaired"] == rows["value"]).equals(rows["flagged"] == 0)
    assert (bursts["start"] == fit.bursts["start"] + 1).all()  # the file's times count from 1
    assert bursts["length"].sum() == rows["flagged"].sum() > 0


def test_the_output_has_whole_times_real_names_and_an_account(command, tmp_path):
    layouts = ROOT / "tests/files/layouts"
    for name in ("date_and_time_columns_skipped.csv", "toa5.dat", "long_interleaved.csv"):
        (tmp_path / name).write_bytes((layouts / name).read_bytes())
    printed = json.loads(command("fit date_and_time_columns_skipped.csv --json --out out"))
    rows = pd.read_csv("out/values.csv", parse_dates=["time"])
    assert (rows["time"] == pd.date_range("2023-01-01", periods=80, freq="30min")).all()
    assert rows["Level"].isna().sum() == printed["missing"] == 6 and rows["repaired"].notna().all()
    assert printed["step"] == "30 minutes" and "Skipped times taken as gaps: 6." in printed["notes"]

    assert "(AirT_Avg), in Deg C" in " ".join(command("fit toa5.dat --column 3 --out out").split())
    assert list(pd.read_csv("out/values.csv"))[:2] == ["TIMESTAMP", "AirT_Avg"]
    assert "`--where station=Larkfen`" in command("fit long_interleaved.csv", status=2)
    assert "50 values" in command(
        "fit long_interleaved.csv --where station=Ottery --clean clean.csv"
    )
