"""The saved fits of earlier cleanings are kept here, and are lent to new series.

A file's own fit is that of the same name, or of the same name but for a date. Any other is a guess.
It is made only if no other file could be meant, and is given up if the new values speak against it.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.problem import checked_choices
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.rewriting.table import name_of_copy
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.series.api import fit_in
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.saved.files import is_of_labels, read_json, saved_in
from markov_poisoning.series.saved.record import Ending, Saved, sequel
from markov_poisoning.series.saved.schema import VERSION
from markov_poisoning.storage import write_text
from markov_poisoning.tables.events import DATE_IN_A_NAME, Decision
from markov_poisoning.tables.settings import Gap, Settings, checked_gap

FITS = "fits.json"
# An entry is a fit's record, with its "file", "group" and "column".
# Its "origin" is the file that was fitted.
Entry = dict[str, Any]

SAME, OF_ANOTHER_DATE, ALIKE, UNRELATED = range(4)  # how two files' names compare
_FAR_LONGER = 2  # times. A fit of the latest year may be a little shorter than the one before
_FIT_IT = "If it is a new sensor, clean it without --using, into the folder that holds the fits."


@cache
def _parts(name: str) -> list[str]:
    """Return the words and numbers in a file's name, without its dates and its suffixes."""
    stem = name_of_copy(Path(name)).with_suffix("").as_posix() if Path(name).name else ""
    return re.findall(r"\d+|[^\W\d_]+", DATE_IN_A_NAME.sub(" ", stem).casefold())


def distance(name: str, other: str) -> tuple[int, int]:
    """Return how two files' names compare, and if they are alike, in how many parts they differ."""
    if name == other:
        return SAME, 0
    if _parts(name) == _parts(other):
        return OF_ANOTHER_DATE, 0
    ours, theirs = Counter(_parts(name)), Counter(_parts(other))
    our_words, their_words = set(filter(str.isalpha, ours)), set(filter(str.isalpha, theirs))
    fewer, more = sorted((our_words, their_words), key=len)
    if fewer == more or (fewer and fewer < more):
        return ALIKE, (ours - theirs).total() + (theirs - ours).total()
    return UNRELATED, 0


def _origin(entry: Entry) -> str:
    return str(entry.get("origin", entry["file"]))


def _distance_to(entry: Entry, file: str) -> tuple[int, int]:
    return min(distance(file, str(entry["file"])), distance(file, _origin(entry)))


def _is_a_strangers(entry: Entry) -> bool:
    """Return whether the fit is borrowed from an unrelated name, with no group's label to agree."""
    return not entry["group"] and distance(str(entry["file"]), _origin(entry))[0] == UNRELATED


def _nearest(entries: list[Entry], file: str) -> list[Entry]:
    """Return the entries whose files are named most like this `file`."""
    least = min((_distance_to(each, file) for each in entries), default=None)
    return [each for each in entries if _distance_to(each, file) == least]


@dataclass(frozen=True)
class Loan:
    """This is a saved fit that is lent to a new series, with what was kept beside it."""

    saved: Saved | Fit  # the first is of numbers, and the second of labels
    file: str  # whose it was
    origin: str
    is_guess: bool
    codes: tuple[float, ...]
    max_gap: Gap | None
    open_gap: int

    @property
    def fitted_on(self) -> int:
        """Return the number of values from which the fit was estimated."""
        return self.saved.n if isinstance(self.saved, Fit) else self.saved.estimates.n

    @property
    def ending(self) -> Ending | None:
        """Return the last times that the fit saw. A fit of labels keeps none."""
        return None if isinstance(self.saved, Fit) else self.saved.ending

    def require_later(self, axis: Axis) -> None:
        """Refuse a guess if the times overlap, since the files may then be of two sensors."""
        if self.is_guess and not sequel(self.ending, axis).follows:
            raise InputError(self.refusal("its times do not come after that file's"))

    def refusal(self, reason: str) -> str:
        return (
            f"It has no saved fit of its own, and may not continue {self.file}: {reason}. If it "
            f"does, give it that name. {_FIT_IT}"
        )


@dataclass(frozen=True)
class SavedFits:
    """This is what fits.json holds."""

    entries: list[Entry]
    decisions: list[Decision]
    matched: list[Decision]  # those of the decisions that have matched some value

    @classmethod
    def read(cls, path: Path) -> "SavedFits":
        record = read_json(str(path))
        try:
            entries, stored = record["fits"], record.get("decisions", [])
            if not all({"file", "group", "column"} <= each.keys() for each in entries):
                raise KeyError
            decisions = [Decision(**each["row"]) for each in stored]
            matched = [Decision(**each["row"]) for each in stored if each["matched"]]
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} holds no table's fits. Give a folder that `clean` wrote."
            ) from None
        return cls(entries, decisions, matched)

    def write(self, path: Path) -> None:
        stored = [{"row": x.as_stored(), "matched": x in self.matched} for x in self.decisions]
        fits = ",\n".join(json.dumps(entry, allow_nan=False) for entry in self.entries)
        decisions = ",\n".join(map(json.dumps, stored))
        head = f'{{"format_version": {VERSION}, "fits": ['
        write_text(path, f'{head}\n{fits}\n], "decisions": [\n{decisions}\n]}}\n')


def renewed(old: Iterable[Entry], new: list[Entry]) -> list[Entry]:
    """Return the `new` fits, after the `old` ones that they neither replace nor continue.

    So a sensor that is silent today still has its fit tomorrow. A stranger may be another sensor
    than the one whose fit it borrowed, so it replaces only the entries of strangers.
    """

    def identities(entry: Entry) -> set[str]:
        series = entry["group"], entry["column"]
        return {json.dumps([name, series]) for name in (entry["file"], _origin(entry))}

    by_any = set[str]().union(*map(identities, new))
    by_owners = set[str]().union(*(identities(each) for each in new if not _is_a_strangers(each)))

    def is_replaced(entry: Entry) -> bool:
        return bool(identities(entry) & (by_any if _is_a_strangers(entry) else by_owners))

    return [each for each in old if not is_replaced(each)] + new


def shortened(old: list[Entry], new: list[Entry]) -> list[str]:
    """Return a sentence for each file whose new fit takes over from one of far more values."""

    def series(entry: Entry) -> str:
        return json.dumps([_parts(_origin(entry)), entry["group"], entry["column"]])

    lengths, sentences = {series(each): each.get("fitted_on", 0) for each in old}, {}
    for each in new:
        if (before := lengths.get(series(each), 0)) > _FAR_LONGER * each["fitted_on"]:
            sentences[each["file"]] = (
                f"The fit of {each['file']} rests on {each['fitted_on']:,} values, and takes over "
                f"from one of {before:,}. If you forgot --using, clean the long stretch again."
            )
    return list(sentences.values())


class Earlier:
    """These are the fits in an earlier results folder, which are lent to today's `files`."""

    def __init__(
        self, folder: str, files: list[str], columns_of: Callable[[str], list[str]]
    ) -> None:
        self.path = at_home(folder) / FITS if at_home(folder).is_dir() else at_home(folder)
        self.fits, self._files, self._columns_of = SavedFits.read(self.path), files, columns_of
        self.columns: dict[str, list[Entry]] = {}
        for entry in self.fits.entries:
            self.columns.setdefault(str(entry["column"]), []).append(entry)
        self.label_columns = frozenset(
            str(entry["column"]) for entry in self.fits.entries if is_of_labels(entry)
        )

    def require_agreement(self, settings: Settings) -> None:
        """Refuse options for the model unless the saved fits were made with them."""
        for column, entries in self.columns.items():
            models = [each.get("model") for each in entries if not is_of_labels(each)]
            for key, value in settings.for_column(column).model.items():
                if any(checked_choices(model).get(key) != value for model in models):
                    raise InputError(
                        f"The options set {key} for {column}, and its saved fit has another. "
                        "--using fits nothing, so remove that option, or fit again with it."
                    )

    def causes_of(self, file: str, column: str) -> tuple[str, ...]:
        """Return the columns that this one depended on, in the most similar file."""
        nearest = _nearest(self.columns.get(column, []), file)
        return tuple(nearest[-1].get("depends_on", ())) if nearest else ()

    def how_read(self, file: str) -> dict[str, Any]:
        """Return the reading options, `by` among them, on which the most similar files agree."""
        nearest = _nearest(self.fits.entries, file)
        first, *others = [each.get("reading", {}) for each in nearest] or [{}]
        agreed = {
            key: value
            for key, value in first.items()
            if all(other.get(key) == value for other in others)
        }
        common = [
            code
            for code in first.get("missing", [])
            if all(code in other.get("missing", []) for other in others)
        ]
        return agreed | {"missing": common}

    def loan_for(self, file: str, group: list[str], column: str) -> Loan:
        """Return the saved fit that a series continues, or refuse if that is in doubt."""
        of_series = [each for each in self.columns.get(column, []) if each["group"] == group]
        if not of_series:
            raise InputError(f"It has no saved fit. {_FIT_IT}")
        # The lender's entry and a stranger's have one origin, so the file's own name decides.
        nearest = _nearest(of_series, file)
        nearest.sort(key=lambda each: distance(file, str(each["file"])), reverse=True)
        *others, entry = nearest
        is_guess = _distance_to(entry, file)[0] > OF_ANOTHER_DATE
        if is_guess:
            self._require_no_rival(entry, others, file, is_grouped=bool(group))
        source = str(self.path)
        return Loan(
            fit_in(entry, source) if is_of_labels(entry) else saved_in(entry, source),
            entry["file"],
            _origin(entry),
            is_guess,
            Codes.given(entry.get("reading", {}).get("missing")).numbers,
            checked_gap(entry.get("max_gap")),
            entry.get("open_gap", 0),
        )

    def _require_no_rival(
        self, entry: Entry, as_near: list[Entry], file: str, is_grouped: bool
    ) -> None:
        """Refuse a guess if another saved file suits as well, or another new file suits better."""
        for other in as_near:
            if distance(_origin(other), _origin(entry))[0] > OF_ANOTHER_DATE:
                raise InputError(
                    f"It has saved fits from several files, such as {other['file']} and "
                    f"{entry['file']}. Give the new file the name of the one that it continues. "
                    + _FIT_IT
                )
        own = _distance_to(entry, file)
        # Of files with unrelated names, either may be the sequel, unless a group's label tells.
        is_tie_open = own[0] == UNRELATED and not is_grouped
        for rival in self._files:
            is_as_near = _distance_to(entry, rival) < own or (is_tie_open and rival != file)
            if is_as_near and entry["column"] in self._columns_of(rival):
                raise InputError(
                    f"It has no saved fit of its own, and that of {entry['file']} may belong to "
                    f"{rival}. {_FIT_IT}"
                )
