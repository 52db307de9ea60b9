"""A NetCDF file with variables added. All that it held stays as it was."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.storage import atomic

if TYPE_CHECKING:
    import xarray as xr


def write_netcdf(path: Path, source: str, added: "xr.Dataset") -> None:
    """Copy the `source`, and append the data variables of `added`, which lie on its dimensions."""
    import netCDF4

    with atomic(path) as partial:
        partial.write_bytes(content_of(source))
        try:
            with netCDF4.Dataset(partial, "a") as file:
                for variable in added.data_vars.values():
                    _append(file, variable)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"cannot be extended as NetCDF ({describe(error)}). Save it again as "
                "NetCDF-4, or check the room on the disk."
            ) from None


def _append(file: Any, variable: "xr.DataArray") -> None:
    if file.data_model.startswith("NETCDF3"):  # there, the dimension that can grow comes first
        growing = [name for name in variable.dims if file.dimensions[name].isunlimited()]
        variable = variable.transpose(*growing, ...)
    attributes = dict(variable.attrs)
    gap = attributes.pop("_FillValue", np.nan if variable.dtype.kind == "f" else None)
    if "flag_values" in attributes:  # the CF conventions want them in the flags' own type
        attributes["flag_values"] = np.asarray(attributes["flag_values"], variable.dtype)
    if labels := [str(name) for name in variable.coords if name not in variable.dims]:
        attributes.setdefault("coordinates", " ".join(labels))

    new = file.createVariable(
        variable.name, variable.dtype, variable.dims, compression="zlib", fill_value=gap
    )
    new.setncatts(attributes)
    new.set_auto_maskandscale(False)
    new[...] = variable.values
