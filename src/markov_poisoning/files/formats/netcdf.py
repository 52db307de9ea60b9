"""This module reads NetCDF as a dataset or a sheet, with libraries that are an optional extra."""

import math
import warnings
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.formats.parquet import ROWS_AT_ONCE, cells_of, rows_of
from markov_poisoning.files.formats.sheet import TOO_LONG, Sheet
from markov_poisoning.files.formats.sources import check_size, content_of, opening_of

if TYPE_CHECKING:
    import xarray as xr

# These bytes open the classic format, its two 64-bit variants, and NetCDF-4, which is HDF5.
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, TypeError, LookupError, AttributeError)
# The library reads a header in blocks, which may run past a small file. So many bytes are added.
_MARGIN = 2**16


def dataset_in(path: str) -> "xr.Dataset | None":
    """Return the file's root group, decoded and loaded, or None if the file is not NetCDF."""
    if not opening_of(path).startswith(NETCDF):
        return None
    return _dataset(content_of(path))


def netcdf_sheet(content: bytes, column: str | None) -> Sheet:
    """Return a sheet with a row for each value of one variable.

    That is the variable called `column`, or else the largest. The sheet's columns are its
    dimensions, and all the variables that lie on them.
    """
    dataset = _dataset(content)
    dimensions = _dimensions(dataset, column)
    sizes = {name: dataset.sizes[name] for name in dimensions}
    if math.prod(sizes.values()) > MAX_VALUES:
        raise InputError(TOO_LONG)

    # A dimension without labels is numbered, unless it is the only one: its rows say as much.
    labels = [name for name in dimensions if name in dataset.coords or len(dimensions) > 1]
    others = [
        name
        for name, each in dataset.variables.items()
        if name not in dimensions and each.dims and set(each.dims) <= set(dimensions)
    ]
    variables = {str(name): dataset[name].variable for name in labels + others}
    columns = {name: _flat(each.set_dims(sizes).values) for name, each in variables.items()}
    table = pa.table(columns)

    def rows() -> Iterator[list[str]]:
        for batch in table.to_batches(ROWS_AT_ONCE):
            yield from rows_of(batch)

    return Sheet(
        lambda: enumerate(rows(), 1),
        header=list(variables),
        units=[str(each.attrs.get("units", "")) for each in variables.values()],
        quick_columns=lambda _, indices: [cells_of(table, index) for index in indices],
    )


def _dimensions(dataset: "xr.Dataset", column: str | None) -> list[Hashable]:
    """Return the dimensions of the sheet. The time comes first, as it would in a text file."""
    bounds = [each.attrs.get("bounds") for each in dataset.variables.values()]
    numeric = [
        each
        for name, each in dataset.data_vars.items()
        if each.dims and each.dtype.kind in "fiu" and name not in bounds
    ]
    if not numeric:
        raise InputError("is NetCDF with no series of numbers. Check that it is the right file.")
    wanted = [each for each in numeric if str(each.name).casefold() == (column or "").casefold()]
    largest = max(wanted or numeric, key=lambda each: each.size)
    dimensions = dict.fromkeys(largest.dims)
    dated = [name for name in dimensions if dataset[name].dtype.kind == "M"]
    return dated + [name for name in dimensions if name not in dated]


def _flat(values: np.ndarray) -> pa.Array:
    """Return an array of any shape as one column."""
    if values.dtype.kind in "SO":  # text, which the classic format stores as bytes
        texts = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in values.flat)
        return pa.array(map(str, texts), pa.string())
    return pa.array(values.ravel(), from_pandas=True)


def _dataset(content: bytes) -> "xr.Dataset":
    """Return the decoded root group, or refuse a file that cannot be read."""
    # The libraries warn of conventions that a file bends, which its reader can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        try:
            is_classic = content.startswith(b"CDF")
            return _decoded(_stored_classic(content) if is_classic else _stored(content))
        except ImportError:
            raise InputError(
                "is NetCDF, which needs more libraries. Install them with "
                "`pip install netcdf4 xarray`."
            ) from None
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"is damaged or incomplete NetCDF ({describe(error)}). Copy or save it again."
            ) from None


def _stored_classic(content: bytes) -> "xr.Dataset":
    """Return the stored numbers of a classic file, after checking that it is complete.

    The format does not state its length. So the file is read with two different margins, and if the
    data differ, it was cut short.
    """
    stored = _stored(content + b"\0" * _MARGIN)
    if not stored.equals(_stored(content + b"\1" * _MARGIN)):
        raise EOFError("it ends before its data do")
    return stored


def _stored(content: bytes) -> "xr.Dataset":
    """Return the root group with its numbers as they are stored."""
    import netCDF4
    import xarray as xr

    with netCDF4.Dataset("in memory", memory=content) as file:
        if file.groups and not file.variables:
            raise InputError(
                f"has its variables in groups ({', '.join(file.groups)}), and only the root is "
                "read. Save the group with the series as a file of its own."
            )
        stored = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_cf=False)
        check_size(stored.nbytes, "unpacks to")
        stored.load().set_close(None)
    return stored


def _decoded(stored: "xr.Dataset") -> "xr.Dataset":
    """Return the dataset with packed numbers unpacked, gaps as NaN, and times as dates."""
    import xarray as xr

    for variable in stored.variables.values():
        _declare_gaps(variable)
    dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False).load()
    for name, variable in list(dataset.variables.items()):
        if " since " in str(variable.attrs.get("units")):
            dataset[name] = _as_dates(variable)
    return dataset


def _declare_gaps(variable: "xr.Variable") -> None:
    """Mend a variable's attributes where xarray would otherwise take its gaps for values."""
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
    """Return times as dates. Those of another calendar, such as one of 360 days, stay numbers."""
    import xarray as xr

    try:
        dates = xr.decode_cf(xr.Dataset({"dates": times}))["dates"].variable.load()
    except (ValueError, OverflowError):
        return times
    return dates if dates.dtype.kind == "M" else times
