import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import logger_table

import markov_poisoning as mp

# Shuffled, and with a stretch missing, so that only the times can give the right fit.
TABLE = logger_table()[["time", "temp"]].drop(range(40, 60)).sample(frac=1, random_state=0)
SERIES = TABLE.set_index("time")["temp"]
ARRAY = SERIES.to_xarray().assign_attrs(units="°C")
STATIONS = pd.concat({"up": SERIES, "down": SERIES}, names=["station"]).swaplevel()


@pytest.mark.parametrize(
    "given",
    [TABLE, TABLE[["temp", "time"]], pl.from_pandas(TABLE), ARRAY, STATIONS[: len(SERIES)]],
    ids=["DataFrame", "value first", "polars", "xarray", "one station"],
)
def test_times_are_used_wherever_they_are_held(given):
    fit, expected = mp.fit(given), mp.fit(SERIES)
    assert fit.missing == 21 and fit.alpha == expected.alpha
    np.testing.assert_array_equal(fit.repaired, expected.repaired)


def test_xarray_gets_its_own_kind_back_and_its_unit_on_the_plot():
    fit = mp.fit(ARRAY)
    assert isinstance(fit.flagged, xr.DataArray) and fit.flagged.sel(time="2024-03-02 01:00")
    assert fit.plot().axes[0].get_ylabel() == "temp (°C)"
    assert "P(clean -&gt; poisoned)" in fit._repr_html_()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (STATIONS, "station"),
        (STATIONS.rename_axis([None, None]), "index level 1"),
        (STATIONS.to_xarray(), "dimensions time, station"),
        (ARRAY.to_dataset(), "Dataset"),
        (logger_table(), "temp.*level"),
    ],
)
def test_several_series_are_refused_by_cause(given, cause):
    with pytest.raises(mp.InputError, match=f"{cause}.*clean"):
        mp.fit(given)
