"""A NetCDF file as a dataset. The libraries that read it are an optional extra."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.formats.sources import check_size, content_of, opening_of

if TYPE_CHECKING:
    import xarray as xr

# The classic format, its two 64-bit variants, and HDF5, which NetCDF-4 is written in.
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
NETCDF_ERRORS = (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError)


def dataset_in(path: str) -> "xr.Dataset | None":
    """The file's root group, decoded and loaded; or None if the file is not NetCDF."""
    if not opening_of(path).startswith(NETCDF):
        return None
    return _dataset(content_of(path))


def _dataset(content: bytes) -> "xr.Dataset":
    # The libraries warn of conventions that a file bends, which its reader can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        try:
            import netCDF4
            import xarray as xr
        except ImportError:
            raise InputError(
                "is NetCDF, which needs more libraries. Install them with "
                "`pip install 'markov-poisoning[netcdf]'`."
            ) from None
        try:
            # From the disk, a classic file that was cut short would be read on as zeros.
            with netCDF4.Dataset("in memory", memory=content) as file:
                stored = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_cf=False)
                check_size(stored.nbytes, "unpacks to")
                stored.load().set_close(None)
                groups = ", ".join(file.groups)
            if groups and not stored.data_vars:
                raise InputError(
                    f"has its variables in groups ({groups}), and only the root is read. Save the "
                    "group with the series as a file of its own."
                )
            return _decoded(stored)
        except InputError:
            raise
        except NETCDF_ERRORS as error:
            raise InputError(
                f"is damaged or incomplete NetCDF ({describe(error)}). Copy or save it again."
            ) from None


def _decoded(stored: "xr.Dataset") -> "xr.Dataset":
    """Packed numbers are unpacked, gaps become NaN, and times become dates where they can."""
    import xarray as xr

    for variable in stored.variables.values():
        _declare_gaps(variable)
    dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False).load()
    for name, variable in list(dataset.variables.items()):
        if " since " in str(variable.attrs.get("units")):
            dataset[name] = _as_dates(variable)
    return dataset


def _declare_gaps(variable: "xr.Variable") -> None:
    """Add the gaps that xarray would take for values."""
    from netCDF4 import default_fillvals

    kind, attributes = variable.dtype, variable.attrs
    if kind.kind not in "fiu" or kind.itemsize == 1:  # bytes have no default gap
        return
    never_written = kind.type(default_fillvals[kind.str[1:]])
    if "_FillValue" not in attributes and (variable.values == never_written).any():
        attributes["_FillValue"] = never_written
    # A code such as -999.9 matches only in the variable's own precision, and never as text.
    if "missing_value" in attributes and kind.kind == "f":
        try:
            attributes["missing_value"] = np.asarray(attributes["missing_value"]).astype(kind)[()]
        except ValueError:
            del attributes["missing_value"]


def _as_dates(times: "xr.Variable") -> "xr.Variable":
    """Times of another calendar, such as one of 360 days, stay numbers and keep their spacing."""
    import xarray as xr

    try:
        dates = xr.decode_cf(xr.Dataset({"dates": times}))["dates"].variable.load()
    except (ValueError, OverflowError):
        return times
    return dates if dates.dtype.kind == "M" else times
