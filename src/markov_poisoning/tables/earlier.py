"""The saved fits of an earlier cleaning, and which of them is for a series."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.series.saved.files import read_json, saved_in
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.series.saved.schema import VERSION
from markov_poisoning.storage import write_text
from markov_poisoning.tables.tasks import labels_of

FITS = "fits.json"
Entry = dict[str, Any]  # a fit's record, with its "file", "group" and "column"


def entry_of(source: str, group: Any, column: Any, record: dict[str, Any]) -> Entry:
    return record | {"file": source, "group": labels_of(group), "column": str(column)}


@dataclass(frozen=True)
class Earlier:
    path: Path
    entries: list[Entry]

    @classmethod
    def of(cls, folder: str | Path) -> "Earlier":
        path = at_home(folder) / FITS if at_home(folder).is_dir() else at_home(folder)
        entries = read_json(str(path)).get("fits")
        if not isinstance(entries, list) or not all(
            isinstance(each, dict) and {"file", "group", "column"} <= set(each) for each in entries
        ):
            raise InputError(f"{path} holds no table's fits. Give a folder that `clean` wrote.")
        return cls(path, entries)

    @property
    def columns(self) -> set[str]:
        return {str(each["column"]) for each in self.entries}

    def _find(self, source: str, group: list[str], column: str) -> list[Entry]:
        """That of the file of the same name; or else those of all files."""
        found = [
            each for each in self.entries if (each["group"], each["column"]) == (group, column)
        ]
        return [each for each in found if each["file"] == source] or found

    def fit_for(self, source: str, group: Any, column: Any) -> Saved:
        found = self._find(source, labels_of(group), str(column))
        if not found:
            raise InputError("It has no saved fit. Clean it without --using.")
        if len(found) > 1:
            raise InputError(
                f"It has saved fits from several files, such as {found[0]['file']} and "
                f"{found[1]['file']}. Give the new file the name of the one that it continues."
            )
        return saved_in(found[0], str(self.path))

    def not_renewed_by(self, new: list[Entry]) -> list[Entry]:
        """So that a sensor which is silent today still has its fit tomorrow."""
        used = {
            id(old)
            for each in new
            for old in self._find(each["file"], each["group"], each["column"])
        }
        return [each for each in self.entries if id(each) not in used]


def write_fits(folder: Path, entries: Iterable[Entry]) -> None:
    lines = ",\n".join(json.dumps(each, allow_nan=False) for each in entries)
    write_text(folder / FITS, f'{{"format_version": {VERSION}, "fits": [\n{lines}\n]}}\n')
