import gzip
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import gold_path, logger_table

import markov_poisoning as mp
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import why_not_measured

GOOD, NOT_EVALUATED, SUSPECT, BAD, MISSING = 1, 2, 3, 4, 9


def rows_with(flag, flags):
    return list(np.flatnonzero(np.asarray(flags) == flag))


def stations():
    """Interleaved, as a database gives them."""
    both = pd.concat([logger_table(1).assign(station="up"), logger_table(2).assign(station="down")])
    both.loc[both["station"] == "down", "temp"] -= 15
    return both.sort_values("time", kind="stable", ignore_index=True)[["time", "station", "temp"]]


def test_each_measured_column_is_cleaned_as_fit_would_clean_it():
    table = logger_table()
    cleaned = mp.clean(table)
    pd.testing.assert_frame_equal(table, logger_table())
    for name in ("temp", "level"):
        alone = mp.fit(table.set_index("time")[name])
        np.testing.assert_array_equal(cleaned.repaired[name], alone.repaired)
        assert cleaned.fits[name].alpha == alone.alpha
    assert rows_with(BAD, cleaned.flags["temp"]) == [100]
    assert rows_with(MISSING, cleaned.flags["temp"]) == [200]
    assert rows_with(BAD, cleaned.flags["level"]) == list(range(300, 306))

    others = {"time": "the time", "record": "a counter", "note": "text", "qc_flag": "a flag"}
    assert cleaned.left_out == others
    pd.testing.assert_frame_equal(cleaned.repaired[list(others)], table[list(others)])
    assert (cleaned.flags[list(others)] == NOT_EVALUATED).all(axis=None)
    assert re.search(
        r"level +500 +6 .*\ntemp +499 +1 .*record \(a counter", cleaned.summary(), re.S
    )


def test_rows_come_back_in_the_order_given():
    table = logger_table()
    shuffled = table.sample(frac=1, random_state=1)
    ours, plain = mp.clean(shuffled, "temp"), mp.clean(table, "temp")
    pd.testing.assert_frame_equal(ours.repaired, plain.repaired.loc[shuffled.index])
    pd.testing.assert_frame_equal(ours.flags, plain.flags.loc[shuffled.index])


def test_groups_are_told_apart_by_a_column_an_index_level_or_a_dimension():
    table = stations()
    by_column = mp.clean(table, by="station")
    assert list(by_column.fits) == [("up", "temp"), ("down", "temp")]
    assert rows_with(BAD, by_column.flags["temp"]) == [200, 201]
    expected = by_column.repaired["temp"].to_numpy()
    np.testing.assert_allclose(expected[200:202], [20, 5], atol=2)

    indexed = table.set_index(["time", "station"])
    np.testing.assert_array_equal(mp.clean(indexed).repaired["temp"], expected)
    polars = mp.clean(pl.from_pandas(table), by="station").repaired
    assert isinstance(polars, pl.DataFrame)
    np.testing.assert_array_equal(polars["temp"], expected)

    array = indexed["temp"].to_xarray().transpose("station", "time").assign_attrs(units="°C")
    cleaned = mp.clean(array)
    assert cleaned.repaired.dims == array.dims and cleaned.repaired.attrs == {"units": "°C"}
    np.testing.assert_array_equal(cleaned.repaired.sel(station="up"), expected[::2])
    assert rows_with(BAD, mp.clean(array.to_dataset()).flags["temp"].sel(station="down")) == [100]


def test_columns_that_are_left_out_come_back_exactly(here):
    table = logger_table()[["time", "temp"]].assign(zip="01234", id=2**56 + np.arange(500))
    table.to_csv("in.csv", index=False)
    from_file = mp.clean("in.csv").repaired
    assert set(from_file["zip"]) == {"01234"}
    assert from_file["id"].equals(table["id"])

    polars = pl.from_pandas(table).with_columns(
        day=pl.col("time").dt.date(),
        state=pl.Series(["on", "off"] * 250, dtype=pl.Enum(["off", "on", "unused"])),
        status=pl.Series([None, 1] * 250, dtype=pl.Int16),
    )
    repaired = mp.clean(polars.lazy()).repaired
    assert repaired.drop("temp").equals(polars.drop("temp")) and repaired.schema == polars.schema
    np.testing.assert_array_equal(repaired["temp"], mp.clean(table).repaired["temp"])


def test_xarrays_flags_say_what_they_mean_and_survive_a_file(here):
    array = logger_table().set_index("time")["temp"].to_xarray()
    array.attrs = {"units": "°C", "valid_range": [15, 40]}
    array.encoding = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 20, "_FillValue": -1}
    flags, fit = mp.clean(array).flags, mp.fit(array)
    assert list(flags.attrs.pop("flag_values")) == [1, 2, 3, 4, 9]
    assert flags.attrs == {"flag_meanings": "good not_evaluated suspect bad missing"}
    assert fit.flagged.attrs["flag_meanings"] == "not_flagged flagged"
    for result in (flags, fit.probabilities, fit.repaired_sd):
        result.to_netcdf("result.nc")
        stored = xr.load_dataarray("result.nc")
        np.testing.assert_array_equal(stored, result)
        assert not {"units", "valid_range"} & stored.attrs.keys()


def test_a_constant_is_a_side_column_unless_it_varies_elsewhere_or_is_asked_for():
    table = stations().assign(height=lambda rows: np.where(rows["station"] == "up", 812.5, 3.5))
    table.loc[table["station"] == "up", "temp"] = 17.5
    cleaned = mp.clean(table, by="station")
    assert cleaned.left_out["height"] == "constant" and not cleaned.failures
    assert rows_with(SUSPECT, cleaned.flags["temp"]) == list(range(0, 1000, 2))
    assert set(mp.clean(table, "height", by="station").flags["height"]) == {SUSPECT}


def test_options_differ_by_column(here):
    (here / "options.yaml").write_text("temp: {tolerance: 2e1}\nlevel: {bounds: [0, null]}")
    cleaned = mp.clean(logger_table(), options="options.yaml", model={"order": 2})
    assert not cleaned.fits["temp"].flagged.any() and cleaned.fits["level"].flagged.sum() == 6
    assert cleaned.fits["level"].model["bounds"] == [0, None]
    assert [fit.model["order"] for fit in cleaned.fits.values()] == [2, 2]


def test_a_column_that_fails_does_not_stop_the_others():
    table = logger_table()
    table.loc[3:, "level"] = np.nan
    with pytest.warns(UserWarning, match="Not evaluated: level"):
        cleaned = mp.clean(table)
    assert list(cleaned.fits) == ["temp"] and list(cleaned.failures) == ["level"]
    assert list(cleaned.flags["level"][:4]) == [NOT_EVALUATED] * 3 + [MISSING]
    pd.testing.assert_series_equal(cleaned.repaired["level"], table["level"])


def test_a_path_gives_what_its_table_gives(here):
    logger_table().to_csv("logger.csv", index=False)
    from_file, from_frame = mp.clean(here / "logger.csv", "temp"), mp.clean(logger_table(), "temp")
    np.testing.assert_allclose(from_file.repaired["temp"], from_frame.repaired["temp"])
    np.testing.assert_array_equal(from_file.flags["temp"], from_frame.flags["temp"])


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (logger_table(), {"columns": "tmp"}, "'tmp', which is no column.*temp"),
        (logger_table(), {"by": "site"}, "by has 'site'"),
        (logger_table(), {"options": {"tmp": {}}}, "options name 'tmp'.*temp"),
        (logger_table(), {"options": {"temp": {"order": 2}}}, r"column temp.*model: \{order"),
        (logger_table(), {"cores": 0}, "cores is 0"),
        (logger_table()[["time", "note"]], {}, r"no measured column.*note \(text\)"),
        (stations(), {}, "Pass by='station'"),
        (xr.DataArray(np.ones((3, 3)), dims=["x", "y"]), {}, "dimensions x, y, and none of dates"),
        ([1, 2, 3], {}, "Give a DataFrame"),
    ],
)
def test_bad_input_is_refused_by_cause(table, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.clean(table, **arguments)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("n", np.arange(500.0) % 256, "a counter"),
        ("total_kWh", np.cumsum(gold_path(0)), "a counter, as it never falls"),
        ("LoggerID", np.full(500, 7.0), "an identifier"),
        ("pump", (gold_path(0) > 20) * 1.0, "a flag, by its few values"),
        ("air_quality", gold_path(0), ""),
        ("NO", gold_path(0).round(), ""),
        ("level_of_quality", np.full(500, 7.5), "constant"),
        ("strain", 1e-9 * gold_path(0), ""),
        ("air quality", (5 * gold_path(0)).round(), ""),
        ("Cd", (10 * gold_path(0)).round(), ""),
        ("Sn", (10 * gold_path(0)).round(), ""),
        ("ambient NO", gold_path(0).round(), ""),
        ("flow_cd", (gold_path(0) // 2 - 10).clip(0), "a flag"),
        ("cast no", np.arange(500.0) // 40, "an identifier"),
    ],
)
def test_what_is_measured(name, values, reason):
    assert why_not_measured(name, values) == reason


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", {}),
        (b"---\n# None yet.\n", {}),
        (gzip.compress(b"a: {tolerance: 1e3}"), {"a": "tolerance: 1000.0"}),
        (b"NO: {model: {drift: no}, bounds: [0,none]}", {"NO": "drift: False; bounds: [0, None]"}),
        (b"a: {depends_on: [NO, 010]}", {"a": "depends_on: NO, 010"}),
        (b"a: {tolerance: 1}\na: {tolerance: 2}", {"a": "tolerance: 2.0"}),
    ],
    ids=["empty", "comments", "compressed", "words", "names", "repeated, as 52a75f7 took it"],
)
def test_what_a_file_of_options_may_hold(here, content, expected):
    (here / "options.yaml").write_bytes(content)
    by_column = Settings.of(None, None, "options.yaml", None, None, None).by_column
    assert {name: str(own) for name, own in by_column.items()} == expected
