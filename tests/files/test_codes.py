import numpy as np
import pandas as pd
import pytest

from markov_poisoning.files.cells.codes import Codes, without_codes


def treated(rng, level, sd, code, missing=None):
    values = rng.normal(level, sd, 500).round(2)
    values[[3, 4, 90]] = code
    found, _, warnings = without_codes(values, Codes.given(missing), "It")
    assert np.flatnonzero(found != values).tolist() in ([], [3, 4, 90])
    return "gap" if np.isnan(found).any() else "named" if warnings else "value"


@pytest.mark.parametrize(
    ("level", "sd", "code", "outcome"),
    [
        *((10, 3, code, "gap") for code in (-9999, -999, -99.9, 9999.9, -6999, 65535, 9.97e36)),
        (10, 3, np.float32(-999.9), "gap"),
        (60_000, 20_000, -9999, "gap"),
        (7, 1, 99, "named"),
        (200, 20, 999, "named"),
        (90, 4, 99, "value"),
        (10_000, 300, 9999, "value"),
        (10, 3, 500, "named"),
        (1200, 200, -200, "named"),
        (0.6, 0.1, -9.99, "named"),
        (10, 3, 25, "value"),
        (300, 3, 0, "value"),
    ],
)
def test_a_code_is_a_gap_only_where_it_cannot_be_a_value(rng, level, sd, code, outcome):
    assert treated(rng, level, sd, code) == outcome


def test_codes_can_be_listed_and_switched_off(rng):
    assert treated(rng, 7, 1, 99, [99]) == treated(rng, 7, 1, -9999, [99]) == "gap"
    assert {treated(rng, 7, 1, -9999, off) for off in (False, [], "none", ["none", 99])} == {
        "value"
    }


def file_with(code, above):
    rows = [f"{k},{code if k in (3, 9) else k % 7 + 2.5},{code}" for k in range(30)]
    return "\n".join([above, "t,level,rain", *rows])


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("# missing_value = -99.9", -99.9),
        ("Missing data: 999", 999),
        ("NODATA_value -1", -1),
        ("# level:_FillValue = 0.f ;", 0),
        ("# bad_flag = -9.990e-29", "-9.990e-29"),
        ("Fehlwert: -7.7", -7.7),
        ("Missing value code,88", 88),
        ("% Missing values are denoted by -1 or -2.", -2),
        ("# Units: m (-5 = no data)", -5),
        ("# A value of 77.7 indicates missing data", 77.7),
        ("# missing value: 0", 0),
        ('# missing_value = "ND"', "ND"),
    ],
)
def test_a_code_that_the_file_declares_is_a_gap(read, line, code):
    found = read(file_with(code, line), "level")
    assert np.flatnonzero(found.isna()).tolist() == [3, 9]
    assert "The file declares" in " ".join(found.attrs["notes"])


@pytest.mark.parametrize(
    ("line", "missing"),
    [
        ("# missing_value = 3", "none"),
        ("# rain:_FillValue = 3", None),
        ("# Missing values: 3", None),
        ("# Number of missing values = 3", None),
        ("# Missing data: 3 %", None),
        ("# 3 days are missing", None),
        ("# Missing since 3 May", None),
        ("# Version 3 has no missing values", None),
    ],
)
def test_a_count_or_another_columns_code_is_no_gap(read, line, missing):
    assert read(file_with(3, line), "level", missing=missing).notna().all()


@pytest.mark.parametrize("code", [-999, -9999, 9999, -99.9])
@pytest.mark.parametrize("sound", [[], [5.5], [-900.5, 8000]])
def test_a_day_that_is_all_or_mostly_a_code_is_gaps(read, code, sound):
    hours = pd.date_range("2024", periods=24, freq="h", name="time")
    day = pd.Series([*sound, *[code] * (24 - len(sound))], hours, name="x")
    found = read(day.to_csv())
    assert found.dropna().tolist() == sound and (found.index == hours).all()
    assert "The step is 1 hour." in found.attrs["notes"]
