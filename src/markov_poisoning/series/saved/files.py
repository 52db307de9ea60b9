"""Reading a saved fit, refusing a damaged one, and reading new files as its own was read."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.series.saved.migration import from_format_1
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.series.saved.schema import VERSION, checksum, decode

_PICKLE = b"\x80"
_LAYOUT_OPTIONS = ("time", "time_format", "decimal", "sheet", "header", "separator")
Read = TypeVar("Read")


def read_json(path: str) -> Any:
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
    if "saved" not in record:
        raise InputError(f"{source} holds only a summary, with no model to apply. Fit again.")
    if is_of_labels(record):
        raise InputError(f"{source} is a fit of labels. Apply it with `fit --using`.")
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
    """Compiled code does not check the bounds of its arrays."""
    if saved.fitted and not saved.fitted.is_whole():
        raise ValueError("its model has arrays of the wrong size")
    if state := saved.state:
        length = len(state.series()[0]) if 0 <= state.rows[-1] <= 4 * MAX_VALUES else 0
        if not (0 if state.filtered else -1) <= state.settled < length:
            raise ValueError("its last rows are out of range")
        if state.filtered and not state.filtered.table()["probability"].sum() > 0:
            raise ValueError("its filter has no state")


def how_read(request: Request, dates: str | None, codes: tuple[float, ...]) -> dict[str, Any]:
    """The options that a file was read with, and the order of `dates` and the `codes` it showed.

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
