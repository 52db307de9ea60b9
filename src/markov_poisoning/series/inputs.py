"""What a user gives to a fit is checked here: the values, the model, a tolerance, known states."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import LARGEST, MIN_VALUES, Array, neighbours, present
from markov_poisoning.errors import InputError
from markov_poisoning.model.training import (
    EXACT_COLUMNS,
    PAIRS_COLUMNS,
    NoTraining,
    Training,
    from_columns,
)
from markov_poisoning.series.adapters import as_column, as_floats
from markov_poisoning.series.prepared import Prepared

_WORDS = {
    **dict.fromkeys(["none", "null", "~", ""], None),
    **dict.fromkeys(["true", "yes"], True),
    **dict.fromkeys(["false", "no"], False),
}


def checked_series(given: Any, name: str) -> Array:
    """Return the values as floats, or refuse a series that is too short, broken or constant."""
    values = as_column(given, name)
    seen = present(values)
    if len(seen) < MIN_VALUES:
        raise InputError(
            f"{name} is too short: it has {len(seen)} values. Give at least {MIN_VALUES}."
        )
    if len(seen) < len(values) and len(neighbours(values)[0]) < MIN_VALUES // 2:
        raise InputError(
            f"{name} has too many gaps: hardly any two values are neighbours. If the gaps are "
            "regular, drop them."
        )
    low, high = seen.min(), seen.max()
    if low == high:
        raise InputError(
            f"{name} is constant: every value is {low:g}. Check that it is the right column."
        )
    if max(-low, high) > LARGEST:
        if np.count_nonzero(np.abs(seen) > LARGEST) > len(seen) / 2:
            raise InputError(f"{name} is mostly beyond {LARGEST:g}. Divide it by a constant.")
        values = values.clip(-LARGEST, LARGEST)  # sentinels, such as the largest float
    return values


def is_training_table(given: Any) -> bool:
    """Return whether it has the columns in which a study stores its training data."""
    return _column_names(given) in (PAIRS_COLUMNS, EXACT_COLUMNS)


def _column_names(given: Any) -> tuple[Any, ...]:
    return tuple(given) if hasattr(given, "columns") or isinstance(given, Mapping) else ()


def checked_training(given: Any, name: str) -> Training:
    """Return the training data in a clean series, or in a study's own training sample."""
    if isinstance(given, Training):
        return given
    if given is None:
        return NoTraining()
    names = _column_names(given)
    if names == PAIRS_COLUMNS:
        columns = {each: checked_series(given[each], f"{name}, column {each},") for each in names}
        if len({len(column) for column in columns.values()}) > 1:
            raise InputError(f"{name} has columns of unequal length. Pad them with NaN.")
    elif names == EXACT_COLUMNS:
        columns = {each: as_floats(np.ravel(given[each]), name) for each in names}
        law = np.concatenate(list(columns.values()))
        if not (len(law) == 3 and np.isfinite(law).all() and law[1] > 0 and abs(law[2]) < 1):
            raise InputError(f"{name} is no law. Give one row, with sd > 0 and |correlation| < 1.")
    else:
        columns = {"value": checked_series(given, name)}
    return from_columns(columns)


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
    """Return `known` on the time axis, with 1 for poison, 0 for clean and NaN for unknown."""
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
    """Return the model's choices from the command's texts, such as "bounds=0,none"."""
    model = {}
    for text in texts:
        key, equals, value = (each.strip() for each in text.partition("="))
        if not (equals and value):
            raise InputError(f"--model is {text!r}. Give KEY=VALUE, such as order=2.")
        parts = [literal(part.strip()) for part in value.strip("[]()").split(",")]
        model[key] = parts if len(parts) > 1 else parts[0]
    return model


def literal(text: str) -> Any:
    """Return the number, truth value or None that the text spells, or else the text itself."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return _WORDS.get(text.lower(), text)
