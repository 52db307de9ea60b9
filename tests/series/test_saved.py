import json
from dataclasses import fields
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import S2, gold_path

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.fitted import LAG
from markov_poisoning.series.saved.schema import KEYS, checksum

N, OLD = 1600, 1200
TIMES = pd.date_range("2024-03-01", periods=N, freq="h", tz="Europe/Paris")


def faulty(values):
    values = np.array(values, dtype=float)
    values[[100, 700, 1300, 1500]] += 12 * np.diff(values).std() + np.ptp(values)
    values[1400:1404] = np.nan
    return values


def kinds():
    rng, hours = np.random.default_rng(1), np.arange(N)
    smooth = np.convolve(rng.normal(size=N + 19), np.hanning(20), "valid")
    yield "the paper's", S2.simulate(rng, N).values
    yield "smooth", faulty(smooth + rng.normal(0, 0.05, N))
    yield "seasonal", faulty(gold_path(2, N) + 5 * np.sin(hours * 2 * np.pi / 24))
    yield "held", faulty(gold_path(3, N // 4).repeat(4))
    yield "floored", faulty(np.maximum(gold_path(4, N) - 20, 0))


KINDS = {name: pd.Series(values, TIMES, name="level") for name, values in kinds()}


@cache
def fitted(kind):
    return mp.fit(KINDS[kind][:OLD])


@pytest.mark.parametrize("kind", KINDS)
def test_pieces_passed_through_files_agree_with_one_go_but_for_the_lag(kind, here):
    whole = fitted(kind).apply(KINDS[kind][OLD:])
    if kind != "the paper's":
        assert list(np.flatnonzero(whole.flagged) + OLD) == [1300, 1500]
    assert (whole.alpha, whole.model) == (fitted(kind).alpha, fitted(kind).model)
    assert not whole.warnings

    fitted(kind).save("fit.json")
    for start, end in pairwise([OLD, 1201, 1202, 1290, 1402, N]):
        piece = mp.load("fit.json").apply(KINDS[kind][start:end])
        piece.save("fit.json")
        settled = piece.probabilities.index[: -LAG if end < N else None]
        for name in ("probabilities", "repaired"):
            ours, expected = getattr(piece, name)[settled], getattr(whole, name)[settled]
            np.testing.assert_allclose(ours, expected, atol=0.01)


@pytest.mark.parametrize("with_clean", [False, True])
@pytest.mark.parametrize("kind", ["the paper's", "held"])
def test_a_loaded_fit_applied_to_its_own_series_finds_what_it_found(rng, here, kind, with_clean):
    fit = mp.fit(KINDS[kind], S2.gold.path(rng, N) if with_clean else None)
    fit.save("fit.json")
    again = mp.load("fit.json").apply(KINDS[kind])
    assert "start afresh" in again.summary()
    np.testing.assert_array_equal(again.probabilities, fit.probabilities)


def in_season(rng, steps, period=24):
    """A sharp season, in which a wrong phase would put a repair out by several units."""
    profile = np.random.default_rng(0).normal(20, 5, period)
    return profile[steps % period] + rng.normal(0, 0.1, len(steps))


def assert_in_phase(fit, values, gap):
    assert not fit.flagged.any() and not fit.suspect.any()
    assert np.asarray(fit.repaired)[gap] == pytest.approx(values[gap], abs=0.5)


@pytest.mark.parametrize(
    ("frequency", "period", "first", "follows"),
    [
        ("h", 24, 700 + 30_007, None),
        ("h", 24, 700 + 5, False),
        ("h", 24, -1001, None),
        ("MS", 12, 7, None),
    ],
    ids=["after a long gap", "told not to follow", "earlier", "months within the old ones"],
)
def test_the_phase_of_the_season_comes_from_the_times(rng, frequency, period, first, follows):
    def series(steps):
        times = pd.date_range("1900", periods=steps[-1] + 1100, freq=frequency)[steps + 1008]
        return pd.Series(in_season(rng, steps, period), times)

    fit, new = mp.fit(series(np.arange(700))), series(first + np.arange(60))
    assert fit.model["period"] == period
    gap = np.isin(np.arange(60), [30, 31, 32, 33])
    assert_in_phase(fit.apply(new.mask(gap), follows=follows), new.to_numpy(), gap)


def test_the_phase_survives_a_long_gap_within_a_series(rng):
    steps = np.r_[:400, 50_005:50_405]
    values, gap = in_season(rng, steps), np.isin(np.arange(800), [100, 101, 600, 601])
    times = pd.Timestamp("2000") + pd.to_timedelta(steps, "h")
    assert_in_phase(mp.fit(pd.Series(values, times).mask(gap)), values, gap)


def test_values_with_no_times_that_do_not_follow_on_show_their_own_phase(rng):
    fit, new = mp.fit(in_season(rng, np.arange(700))), in_season(rng, 17 + np.arange(100))
    gap = np.isin(np.arange(100), [50, 51, 52])
    assert_in_phase(fit.apply(np.where(gap, np.nan, new), follows=False), new, gap)


@pytest.mark.parametrize("new", [[20.0], [np.nan], [np.nan] * 30, [1e9] * 3, np.arange(10.0)])
@pytest.mark.parametrize("kind", ["seasonal", "held"])
def test_a_fit_of_next_to_nothing_is_saved_and_goes_on(here, kind, new):
    fitted(kind).apply(new, follows=False).save("fit.json")
    later = mp.load("fit.json").apply(KINDS[kind][OLD:].to_numpy())
    assert later.flagged[[100, 300]].all()


def test_the_schema_names_every_attribute():
    for kind, keys in KEYS.items():
        assert {each.name for each in fields(kind)} - {"fixed"} == set(keys.values())


def test_one_value_is_judged_by_the_last_ones_only_if_its_time_follows_on():
    fit, series = fitted("smooth"), KINDS["smooth"]
    unlikely = np.median(series[:OLD]) - np.sign(series.iloc[OLD - 1]) * 3  # yet usual in itself
    assert not fit.apply(series[OLD : OLD + 1]).flagged.item()
    assert fit.apply(pd.Series([unlikely], TIMES[[OLD]])).flagged.item()
    assert fit.apply([unlikely]).flagged.item()
    assert not fit.apply([unlikely], follows=False).flagged.item()
    assert not fit.apply(pd.Series([unlikely], TIMES[[OLD + 300]])).flagged.item()


@pytest.mark.parametrize(
    "change",
    [lambda new: new * 1.8 + 32, lambda new: new / 10 + 18, lambda new: new[::4]],
    ids=["another unit", "calmer", "another step"],
)
def test_unlike_data_get_a_warning(change):
    fit = fitted("seasonal").apply(change(KINDS["seasonal"][OLD:]))
    assert [each.code for each in fit.warnings] == ["unlike_before"]


def test_the_file_is_strict_json_that_does_not_grow_with_the_series(here):
    values = faulty(gold_path(5, 10 * N))
    for name, n in (("short", N), ("long", 10 * N)):
        mp.fit(values[:n]).save(name)
    short, long = Path("short").read_text(), Path("long").read_text()
    assert json.loads(long, parse_constant=pytest.fail)["format_version"] == 2
    assert len(long) < 1.2 * len(short)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_in_each_format_still_gives_what_it_gave(version):
    earlier = mp.load(Path(__file__).with_name(f"saved_in_format_{version}.json"))  # never edited
    fit = earlier.apply(KINDS["seasonal"][OLD:])
    assert list(np.flatnonzero(fit.flagged) + OLD) == [1300, 1500]
    assert list(fit.repaired.iloc[[100, 201]]) == pytest.approx([24.7239, 22.6615], abs=1e-3)


def test_any_method_is_saved_and_only_the_likelihood_is_applied(here):
    rng = np.random.default_rng(0)
    fit = mp.fit(S2.simulate(rng, 1000).values, S2.gold.path(rng, 2000), "integral")
    fit.save("fit.json")
    loaded = mp.load("fit.json")
    assert repr(loaded) == repr(fit) and loaded.intervals == fit.intervals
    assert loaded.poison_cdf(6.5) == pytest.approx(fit.poison_cdf(6.5), abs=0.02)
    with pytest.raises(mp.InputError, match="by integral cannot be applied"):
        loaded.apply([1.0])


def test_the_command_applies_what_it_saved(command):
    KINDS["seasonal"][:OLD].to_csv("old.csv")
    KINDS["seasonal"][OLD:].to_csv("new.csv")
    command("fit old.csv --out old")
    command("fit new.csv --using old/fit.json --out new")
    expected = fitted("seasonal").apply(KINDS["seasonal"][OLD:]).repaired
    np.testing.assert_allclose(pd.read_csv("new/values.csv")["repaired"], expected, atol=0.01)


def test_a_file_may_be_laid_out_anew_but_not_changed(here):
    fitted("seasonal").save("fit.json")
    record = json.loads(Path("fit.json").read_text().replace(".0,", ","))
    Path("fit.json").write_text(json.dumps(record, indent=4, sort_keys=True), encoding="utf-8-sig")
    assert mp.load("fit.json").alpha == fitted("seasonal").alpha

    record["saved"]["fitted"]["model"]["gold"]["coefficients"].pop()
    for stated, cause in ((record["checksum"], "changed"), (checksum(record["saved"]), "size")):
        Path("fit.json").write_text(json.dumps(record | {"checksum": stated}))
        with pytest.raises(mp.InputError, match=f"fit.json is a damaged.*{cause}"):
            mp.load("fit.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"{", "no saved fit"), (b'{"format_version": 3}', "Upgrade"), (b"\x80\x04", "from_pickle")],
)
def test_other_files_are_refused_by_cause(here, content, message):
    Path("fit.json").write_bytes(content)
    with pytest.raises(mp.InputError, match=message):
        mp.load("fit.json")
