"""A saved fit from any release is read here, and a damaged one is refused.

The options by which a fit's file was read are saved with it, and serve for later files.
"""

import io
import json
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import FitWarning, InputError, describe
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.model import training
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.series.saved.schema import VERSION, checksum, decode

_PICKLE = b"\x80"
_LAYOUT_OPTIONS = ("time", "time_format", "decimal", "sheet", "header", "separator")
Read = TypeVar("Read")

_RENAMED = {  # the keys of format 1, with today's
    "learnt": "fitted",
    "carried": "state",
    "habits": "episodes",
    "for_repair": "stationary_gold",
    "bend": "transformation",
    "jump_rate": "level_shift_rate",
    "jump_rates": "level_shift_rates",
    "blip_rate": "additive_outlier_rate",
}
_REGRESSORS = 8  # of the gold standard, in both formats
_LAST_ROW = 4 * MAX_VALUES  # of a filter's state. A damaged file may not ask for a larger array


def from_format_1(content: Any) -> dict[str, Any]:
    """Return the content of a fit that was saved in format 1, in today's format."""
    saved = _renamed(content)
    fitted, state = saved["fitted"], saved["state"]
    saved["log_density"] = fitted and fitted["log_density"]
    if fitted:
        fitted["least_size"] = fitted["least_change"] = 0
        if episodes := fitted["episodes"]:
            episodes["shortest"] = 0 if episodes["are_rare"] else MAX_VALUES
    saved["limits"] = _limits(fitted, saved["estimates"]["n"])
    watch = {"level": "nan", "base": 0, "side": 0}
    saved["review_state"] = {"recent": [], "run": 0, "excursion": watch, "shift": watch}
    if state:
        hold = max(fitted["recording"]["hold"], 1)
        state["last_step"] = state["time"] * hold + state["rows"][-1]
        state["filtered"] = _filtered_states(state["beliefs"]) if state["settled"] >= 0 else None
    return saved


def _limits(fitted: Any, n: int) -> dict[str, Any]:
    """Return cautious limits for the review, which format 1 lacked, from the fitted range."""
    limits = {"centre": 0, "memory": n, "flat": "inf", "excursion": "inf", "shift": "inf"}
    if not fitted:
        return limits
    (low, high), recording = fitted["extremes"], fitted["recording"]
    limits["centre"] = (low + high) / 2
    if not recording["turn"] and high > low:
        limits["excursion"] = limits["shift"] = high - low
    # No run of one value was as long as the series, and a quarter of it is seldom a calm.
    return limits | {"flat": n / 4}


def _renamed(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    return {_RENAMED.get(key, key): _renamed(value) for key, value in content.items()}


def _filtered_states(beliefs: list[list[float]]) -> dict[str, Any] | None:
    """Return the filter's states from format 1, which has one flat row for each.

    Before a row's last five numbers lies some working space, which is dropped.
    """
    if not beliefs:
        return None
    ends = np.cumsum([2, _REGRESSORS, _REGRESSORS**2, _REGRESSORS])
    first, expected, covariance, _, last = np.hsplit(np.array(beliefs), ends)
    return {
        "states": first[:, 0],
        "probability": first[:, 1],
        "expected": expected,
        "covariance": covariance.reshape(-1, _REGRESSORS, _REGRESSORS),
        **dict(zip(("fast", "slow", "low", "high", "surge"), last.T, strict=True)),
    }


def read_json(path: str) -> Any:
    """Return the record in a file of saved fits, or refuse a file of another kind."""
    with about(path):
        content = content_of(path)
    if content.startswith(_PICKLE):
        raise InputError(f"{path} is a pickle. If you trust it, open it with Fit.from_pickle.")
    try:
        record = json.loads(content)
        version = record["format_version"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(
            f"{path} is no saved fit. Give a file that `save` or --out wrote."
        ) from None
    if version not in (1, VERSION):
        raise InputError(f"{path} is in format {version!r:.20}, from a later release. Upgrade.")
    return record


def saved_in(record: Mapping[str, Any], source: str) -> Saved:
    """Return the numeric fit in a record, which was read from the file `source`."""
    if "saved" not in record:
        raise InputError(f"{source} holds only a summary, with no model to apply. Fit again.")
    with undamaged(record, source):
        is_old = record["format_version"] == 1
        saved: Saved = decode(from_format_1(record["saved"]) if is_old else record["saved"], Saved)
        _require_whole(saved)
    return saved


def is_of_labels(record: Mapping[str, Any]) -> bool:
    return isinstance(record.get("saved"), Mapping) and "labels" in record["saved"]


@contextmanager
def undamaged(record: Mapping[str, Any], source: str) -> Iterator[None]:
    """Refuse a saved fit that has changed, or that fails to decode."""
    try:
        if checksum(record["saved"]) != record["checksum"]:
            raise ValueError("it has changed since it was saved")
        yield
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source} is a damaged saved fit ({describe(error)}). Fit again."
        ) from None


def _require_whole(saved: Saved) -> None:
    """Refuse arrays of the wrong size, since compiled code does not check their bounds."""
    if saved.fitted and not saved.fitted.is_whole():
        raise ValueError("its model has arrays of the wrong size")
    if state := saved.state:
        length = len(state.series()[0]) if 0 <= state.rows[-1] <= _LAST_ROW else 0
        earliest = 0 if state.filtered else -1
        if not earliest <= state.settled < length:
            raise ValueError("its last rows are out of range")
        if state.filtered and not state.filtered.table()["probability"].sum() > 0:
            raise ValueError("its filter has no state")


def how_read(request: Request, dates: str | None, codes: tuple[float, ...]) -> dict[str, Any]:
    """Return the options that a file was read with, and the `dates` and `codes` that it showed.

    One day's rows may show neither: 03/04 has two readings, and a code needs values around it.
    """
    numbers = dict.fromkeys([*request.codes.numbers, *codes])
    missing = [*map(repr, numbers), *request.codes.words]
    if not request.codes.usual:
        missing.append("none")
    options = {name: getattr(request, name) for name in _LAYOUT_OPTIONS}
    options |= {"dates": dates or request.dates, "missing": missing or None}
    return {name: value for name, value in options.items() if value is not None}


def read_as_before(read: Callable[[Request], Read], request: Request, before: Any) -> Read:
    """Read with the options of `how_read` wherever the request has none of its own.

    A file that the old options of layout do not suit, as a day's CSV after a year's workbook,
    is read without them.
    """
    before = before if isinstance(before, Mapping) else {}
    if request.codes.usual and before.get("missing"):
        old, new = Codes.given(before["missing"]), request.codes
        codes = Codes(old.numbers + new.numbers, old.words + new.words, old.usual)
        request = replace(request, codes=codes)
    if not (request.dates or request.time_format):
        request = replace(request, dates=before.get("dates"))
    unsaid = [name for name in _LAYOUT_OPTIONS if getattr(request, name) is None]
    if layout := {name: before[name] for name in unsaid if name in before}:
        with suppress(InputError):
            return read(replace(request, **layout))
    return read(request)


class _Shell:
    """This stands in for a pickled object of ours, whose class may have changed or gone."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __new__(cls, *arguments: Any) -> "_Shell":
        return super().__new__(cls)

    def __setitem__(self, key: Any, value: Any) -> None:
        pass


class _InputsOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if not module.startswith("markov_poisoning"):
            return super().find_class(module, name)
        lasting = vars(training) if module == training.__name__ else {"FitWarning": FitWarning}
        return lasting.get(name, _Shell)


def pickled_inputs(path: str) -> tuple[str, Problem, Prepared, float]:
    """Return the method, problem, prepared series and tolerance of a pickled `Fit`.

    Only the inputs are rebuilt, since the estimates' classes change between releases.
    """

    def renewed(kind: Any, old: Any, **changes: Any) -> Any:
        kept = {each.name: vars(old)[each.name] for each in fields(kind) if each.name in vars(old)}
        return kind(**kept | changes)

    with about(path):
        content = content_of(path)
    try:
        stored = vars(_InputsOnly(io.BytesIO(content)).load())
        problem, prepared = stored["_problem"], stored["_prepared"]
        problem = renewed(Problem, problem, options=renewed(Options, problem.options))
        prepared = renewed(Prepared, prepared, axis=renewed(Axis, prepared.axis))
        return stored["method"], problem, prepared, stored.get("tolerance", 0.0)
    except Exception as error:
        raise InputError(f"{path} is no pickled Fit ({describe(error)}). Fit again.") from None
