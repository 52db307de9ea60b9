"""What a user may say of a fit: the model's form, a tolerance, and labels that they are sure of."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError
from markov_poisoning.series.inputs import as_column
from markov_poisoning.series.prepared import Prepared


def checked_tolerance(given: Any) -> float:
    if given is None:
        return 0.0
    if isinstance(given, bool) or not (isinstance(given, Real) and 0 <= float(given) < math.inf):
        raise InputError(
            f"The tolerance is {given!r:.60}. Give a number, 0 or more, in the series' unit."
        )
    return float(given)


def refuse_unsuited(categorical: bool, cases: Any, tolerance: Any) -> None:
    """Refuse an option that is for the other kind of series."""
    if categorical and tolerance is not None:
        raise InputError("A tolerance is a size, and labels have none. Leave it out.")
    if not categorical and cases is not None:
        raise InputError(
            "Cases are for labels, and this series has numbers. If they are codes, fit them with "
            "categorical=True, or --categorical. If not, `clean` takes several series."
        )


def checked_labels(given: Any, prepared: Prepared) -> Array | None:
    """On the time axis: 1 for poison, 0 for a clean value, and NaN where that is not known."""
    if given is None:
        return None
    index, axis = prepared.index, prepared.axis
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        if not (given.index.is_unique and given.index.isin(index).all()):
            raise InputError(
                "known has an index that repeats, or that the series lacks. Give it the series' "
                "index or a part of it, or pass known.to_numpy()."
            )
        given = given.reindex(index)
    labels = as_column(given, "known")
    if len(labels) != len(axis.places):
        raise InputError(
            f"known has {len(labels):,} labels, and the series {len(axis.places):,} values. Give "
            "one for each value, with None where it is not known."
        )
    if len(odd := np.flatnonzero(~np.isin(labels, (0, 1)) & ~np.isnan(labels))):
        raise InputError(
            f"known is {labels[odd[0]]:g} at position {odd[0]}. Give True for poison, False for a "
            "clean value, or None."
        )
    return None if np.isnan(labels).all() else axis.from_rows(labels)


def model_from(texts: list[str]) -> dict[str, Any]:
    """From the command's texts, such as "order=2" and "bounds=0,none"."""
    model = {}
    for text in texts:
        key, equals, value = (each.strip() for each in text.partition("="))
        if not (equals and value):
            raise InputError(f"--model is {text!r}. Give KEY=VALUE, such as order=2.")
        parts = [literal(part.strip()) for part in value.strip("[]()").split(",")]
        model[key] = parts if len(parts) > 1 else parts[0]
    return model


def literal(text: str) -> Any:
    words = {
        "none": None,
        "null": None,
        "": None,
        "~": None,
        "true": True,
        "yes": True,
        "false": False,
        "no": False,
    }
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return words.get(text.lower(), text)
