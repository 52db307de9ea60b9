"""Find, describe and repair the poisoned values of a dependent series.

The public names are those of `__all__`. All modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markov_poisoning.errors import InputError

if TYPE_CHECKING:
    from markov_poisoning.series.api import fit, load, read
    from markov_poisoning.series.fit import Fit
    from markov_poisoning.tables.cleaned import Cleaned, clean

_MODULES = {
    "read": "series.api",
    "fit": "series.api",
    "load": "series.api",
    "Fit": "series.fit",
    "clean": "tables.cleaned",
    "Cleaned": "tables.cleaned",
}
__all__ = ["Cleaned", "Fit", "InputError", "clean", "fit", "load", "read"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that batch jobs and `--help` do not pay for them.
    if name in _MODULES:
        return getattr(import_module(f"markov_poisoning.{_MODULES[name]}"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("markov-poisoning")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
