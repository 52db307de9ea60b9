"""What users made with each release still works.

Each folder in releases/ was made by that commit: `init`, a study of its own, and one run.
Never edit one. Files that are large or name a machine's paths were left out.
"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, estimates
from warm_start import run_snakemake

import markov_poisoning as mp

# be07170 has the study of 52a75f7, with another seed, so it can wait for the slow tests.
RELEASES = [
    pytest.param(path, marks=pytest.mark.slow if path.name == "be07170" else ())
    for path in sorted((ROOT / "tests/releases").iterdir())
]
# The paper of be07170 is that of d2963cd, byte for byte.
WITH_PAPER = [ROOT / "tests/releases" / name for name in ("d2963cd", "52a75f7")]
# Other tests draw the same tables and figures.
WITHOUT_EXHIBITS = {"be07170": ["summarise"], "52a75f7-rounds": ["summarise", "solve"]}


def unchanged(rows):
    """The two methods that choose their model from the data may improve between releases."""
    return rows[~rows["estimator"].isin(["likelihood", "h4m"])]


def holds(new, old):
    """Whether `new` has all that `old` has. Mappings may have gained keys."""
    if isinstance(old, dict):
        settings = old.keys() - {"digest", "meaning"}  # a meaning is a key's help text
        return all(key in new and holds(new[key], old[key]) for key in settings)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old) if isinstance(old, float) else old)


@pytest.mark.parametrize("stored", RELEASES, ids=lambda path: path.name)
def test_a_released_folder_runs_and_gives_the_same_results(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "folder")
    targets = WITHOUT_EXHIBITS.get(stored.name, [])
    # Forced, so that the stored files cannot pass for new ones.
    run_snakemake(["snakemake", "--cores", "2", "--forceall", *targets], folder)

    old, new = estimates(stored, "mine"), estimates(folder, "mine")
    assert len(old) == len(new) >= 24 and old["error"].isna().all() and new["error"].isna().all()
    pd.testing.assert_frame_equal(unchanged(new)[old.columns], unchanged(old), rtol=1e-8)

    old, new = (pd.read_csv(each / "results/mine/summary.csv") for each in (stored, folder))
    assert list(new)[: len(old.columns)] == list(old)
    for error in old.filter(regex="_mcse$"):
        # These releases gave a share of 0 or 1 an error of zero, which flattered it.
        is_extreme = old[error.removesuffix("_mcse")].isin([0, 1]) & (old[error] == 0)
        old[error] = old[error].mask(is_extreme, new[error])
    pd.testing.assert_frame_equal(unchanged(new)[old.columns], unchanged(old), rtol=1e-4)

    old, new = (
        json.loads((each / "results/mine/provenance.json").read_text()) for each in (stored, folder)
    )
    for table in old["settings"]["tables"]:
        if table["name"].startswith("bias_sd_"):  # a sweep's default table is now more compact
            del table["kind"]
    assert holds(new["settings"], old["settings"])

    for name in ("results/mine/solutions.csv", "results/mine/probes.csv"):
        if (stored / name).exists():
            old, new = pd.read_csv(stored / name), pd.read_csv(folder / name)
            pd.testing.assert_frame_equal(new.iloc[:, : len(old.columns)], old, rtol=1e-4)


@pytest.mark.parametrize("stored", WITH_PAPER, ids=lambda path: path.name)
def test_a_released_paper_keeps_its_targets(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "folder")
    rules = ["all", "study", "manifest", "collect", "summarise", "tables", "html_report"]
    rules += ["draw_model", "draw_histograms", "draw_error_vs_n"]
    files = ["results/paper/tables/table1.tex", "figures/paper/histograms_S1.pdf"]
    command = ["snakemake", "--dry-run", *rules, *files, "--configfile", "config/paper.yaml"]
    planned = run_snakemake(command, folder)
    assert all(f"rule {stage}:" in planned for stage in ("simulate", "gold_standard", "fit"))


def test_a_fit_that_be07170_pickled_becomes_a_current_one(here):
    fit = mp.Fit.from_pickle(ROOT / "tests/releases/be07170/fit.pickle.gz")
    assert list(np.flatnonzero(fit.flagged)) == [30, 60] and fit.missing == 1
    assert list(fit.repaired[:3]) == [-0.43, -0.98, -0.73]
    fit.save("fit.json")
    assert mp.load("fit.json").alpha == fit.alpha


FITS = ROOT / "tests/releases/52a75f7/fits"


def test_a_seasonal_fit_that_52a75f7_saved_gives_what_it_gave_and_is_saved_anew(here):
    new = pd.read_csv(FITS / "new.csv", index_col="time", parse_dates=True)["load"]
    expected, earlier = pd.read_csv(FITS / "applied.csv"), mp.load(FITS / "fit.json")
    assert earlier.model["period"] == 24
    earlier.save("fit.json")
    for fit in (earlier.apply(new), mp.load("fit.json").apply(new)):
        assert list(fit.flagged) == list(expected["flagged"]) and not fit.suspect.any()
        np.testing.assert_allclose(fit.repaired, expected["repaired"], atol=1e-3)
    assert earlier.apply(new + 100 * (np.arange(len(new)) > 50)).suspect.iloc[60:70].all()


def test_a_fit_that_52a75f7_saved_but_could_not_load_is_loaded():
    fit = mp.load(FITS / "fit_after_ten_values.json")
    assert (fit.alpha, fit.model) == ((first := mp.load(FITS / "fit.json")).alpha, first.model)
    assert fit.apply([20.0, 500, 20]).flagged[1]


def test_the_fits_of_a_table_that_52a75f7_cleaned_are_applied(command):
    shutil.copy(FITS / "new.csv", "new.csv")
    shutil.copy(FITS / "fits.json", "fits.json")
    command("clean new.csv --using fits.json --cores 1 --out out")
    table = pd.read_csv("out/new.csv")
    assert np.flatnonzero(table["load_flag"] == 4).tolist() == [40, 130]
    assert np.flatnonzero(table["wind_flag"] != 1).tolist() == [110]
