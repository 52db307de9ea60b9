import gzip
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import markov_poisoning as mp
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.netcdf import dataset_in
from markov_poisoning.files.rewriting.table import write_netcdf

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
PACKED = np.arange(120, dtype="i2").reshape(60, 2) * 7 % 101
PACKED[3, 0], PACKED[4, 0], PACKED[5, 0] = -1, -2, 5000
TEMPERATURES = np.where(PACKED < 0, np.nan, 10 + PACKED / 100)


def stations(form="NETCDF4", **time_attributes):
    """Write in.nc, in which two stations have packed temperatures and share one level."""
    with netCDF4.Dataset("in.nc", "w", format=form) as file:

        def add(name, values, dimensions, fill_value=None, **attributes):
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill_value)
            variable[: len(values)] = values
            variable.setncatts(attributes)

        file.title = "Two stations"
        for name, size in {"time": None, "station": 2, "letter": 5, "side": 2}.items():
            file.createDimension(name, size)
        about_time = {"units": "days since 2024-02-01", "bounds": "span"} | time_attributes
        add("time", np.arange(60.0), ["time"], **about_time)
        add("span", np.arange(60.0)[:, None] + [0, 1], ["time", "side"])
        add("station", np.array([[*"north"], [*"south"]], "S1"), ["station", "letter"])
        packing = {"scale_factor": 0.01, "add_offset": 10.0, "valid_range": np.int16([0, 100])}
        add("temp", PACKED, ["time", "station"], -1, missing_value=-2, units="degC", **packing)
        levels = np.float32([-999.9, *np.arange(58) % 7 + 0.1])  # the last is never written
        add("level", levels, ["time"], missing_value=-999.9, units="1")
        if form == "NETCDF4":
            file.createGroup("site").createVariable("height", "f4")[...] = 12.5


def stored(group):
    """All that a file holds, as it is stored."""
    group.set_auto_maskandscale(False)
    found = {name: stored(each) for name, each in group.groups.items()}
    for name, each in group.variables.items():
        found[name] = each.dtype, each.dimensions, repr(each.__dict__), each[...].tobytes()
    return found | {"": (group.data_model, group.__dict__, repr(group.dimensions))}


@pytest.mark.parametrize("form", FORMATS)
def test_gaps_are_gaps_and_values_out_of_range_are_data(here, form):
    stations(form)
    dataset = dataset_in("in.nc")
    np.testing.assert_allclose(dataset["temp"], TEMPERATURES)
    assert list(np.flatnonzero(dataset["level"].isnull())) == [0, 59]
    assert dataset["time"][29] == np.datetime64("2024-03-01")

    Path("in.gz").write_bytes(gzip.compress(Path("in.nc").read_bytes()))
    assert dataset_in("in.gz").identical(dataset)
    Path("cut.nc").write_bytes(Path("in.nc").read_bytes()[:-200])
    with pytest.raises(InputError, match="is damaged or incomplete NetCDF"):
        dataset_in("cut.nc")


@pytest.mark.parametrize("form", FORMATS)
def test_a_copy_holds_all_that_was_stored_and_what_was_added(here, form):
    stations(form)
    repaired = dataset_in("in.nc")["temp"].T.drop_attrs().assign_attrs(units="degC")
    flags = repaired.isnull().astype("i1").assign_attrs(flag_values=[0, 1])
    write_netcdf(Path("out.nc"), "in.nc", xr.Dataset({"repaired": repaired, "flags": flags}))
    with netCDF4.Dataset("in.nc") as old, netCDF4.Dataset("out.nc") as new:
        assert new["flags"].flag_values.dtype == new["flags"].dtype == np.int8
        assert new["repaired"][:].mask.sum() == 2 and new["repaired"].units == "degC"
        before, after = stored(old), stored(new)
    assert before == {name: after[name] for name in before}
    assert dataset_in("out.nc")["repaired"].broadcast_equals(repaired)


def test_only_netcdf_needs_the_extra(here, monkeypatch):
    stations()
    Path("text.nc").write_text("CDF,PDF\n0.5,0.4\n")
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert dataset_in("text.nc") is None and dataset_in("absent.nc") is None
    with pytest.raises(InputError, match="pip install netcdf4 xarray"):
        dataset_in("in.nc")


def test_a_small_file_with_a_long_header_is_whole(here):
    dataset = xr.Dataset({"level": ("time", [1.5, 2.5])}, attrs={"history": "made " * 500})
    dataset.to_netcdf("in.nc", format="NETCDF3_CLASSIC")
    assert dataset_in("in.nc").identical(dataset)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_variable_is_read_as_a_column_and_a_dimension_selects_its_rows(here, form):
    stations(form)
    north = mp.read("in.nc", column="temp", where={"station": "north"})
    np.testing.assert_allclose(north, TEMPERATURES[:, 0])
    assert north.index[29] == np.datetime64("2024-03-01")
    assert mp.read("in.nc", column="level").iloc[1] == np.float32(0.1)
    assert north.attrs["unit"] == "degC"
    with pytest.raises(InputError, match="station"):
        mp.read("in.nc", column="temp")


@pytest.mark.parametrize(
    "about", [{"calendar": "360_day"}, {"calendar": "noleap"}, {"units": "moons since the flood"}]
)
def test_times_of_another_calendar_keep_their_spacing(here, about):
    stations(**about)
    south = mp.read("in.nc", column="temp", where={"station": "south"})
    np.testing.assert_allclose(south, TEMPERATURES[:, 1])
