"""Reading a saved fit, and refusing a damaged one."""

import json
from collections.abc import Mapping
from typing import Any

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.series.saved.migration import from_format_1
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.series.saved.schema import VERSION, checksum, decode

_PICKLE = b"\x80"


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
    try:
        if checksum(record["saved"]) != record["checksum"]:
            raise ValueError("it has changed since it was saved")
        is_old = record["format_version"] == 1
        saved: Saved = decode(from_format_1(record["saved"]) if is_old else record["saved"], Saved)
        _require_whole(saved)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source} is a damaged saved fit ({describe(error)}). Fit again."
        ) from None
    return saved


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
