"""Find and describe the poisoned values of a dependent series, given a clean stretch of it.

The public names are `fit`, its result `Fit`, and `InputError`. All modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markov_poisoning.errors import InputError

if TYPE_CHECKING:
    from markov_poisoning.series.fit import Fit, fit

__all__ = ["Fit", "InputError", "fit"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that batch jobs and `--help` do not pay for them.
    if name in ("Fit", "fit"):
        return getattr(import_module("markov_poisoning.series.fit"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("markov-poisoning")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
