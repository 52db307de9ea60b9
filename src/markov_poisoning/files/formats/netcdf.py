"""A NetCDF file as a dataset, or as a sheet. The libraries that read it are an optional extra."""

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

# The classic format, its two 64-bit variants, and HDF5, which NetCDF-4 is written in.
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, TypeError, LookupError, AttributeError)
_MARGIN = 2**16  # bytes. The library reads a header in blocks, which may run past a small file


def dataset_in(path: str) -> "xr.Dataset | None":
    """The file's root group, decoded and loaded; or None if the file is not NetCDF."""
    if not opening_of(path).startswith(NETCDF):
        return None
    return _dataset(content_of(path))


def netcdf_sheet(content: bytes, column: str | None) -> Sheet:
    """A row for each combination of the dimensions of the wanted, or else the largest, variable."""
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
    """Those of the table. Its time comes first, as it would in a file of text."""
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
    return sorted(dict.fromkeys(largest.dims), key=lambda name: dataset[name].dtype.kind != "M")


def _flat(values: np.ndarray) -> pa.Array:
    if values.dtype.kind in "SO":  # text, which the classic format stores as bytes
        texts = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in values.flat)
        return pa.array(map(str, texts), pa.string())
    return pa.array(values.ravel(), from_pandas=True)


def _dataset(content: bytes) -> "xr.Dataset":
    # The libraries warn of conventions that a file bends, which its reader can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        try:
            is_classic = content.startswith(b"CDF")
            return _decoded(_stored_classic(content) if is_classic else _stored(content))
        except ImportError:
            raise InputError(
                "is NetCDF, which needs more libraries. Install them with "
                "`pip install 'markov-poisoning[netcdf]'`."
            ) from None
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"is damaged or incomplete NetCDF ({describe(error)}). Copy or save it again."
            ) from None


def _stored_classic(content: bytes) -> "xr.Dataset":
    """The format does not state its length. In a file cut short, the data depend on the margin."""
    stored = _stored(content + b"\0" * _MARGIN)
    if not stored.equals(_stored(content + b"\1" * _MARGIN)):
        raise EOFError("it ends before its data do")
    return stored


def _stored(content: bytes) -> "xr.Dataset":
    """The root group's numbers as they are stored."""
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
