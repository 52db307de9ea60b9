"""A results folder decides what a cleaning may replace, and keeps what earlier runs wrote.

A hidden ledger has a line with the checksum of each file that was written. A file that is not in
it, or that has changed since, is the user's. Runs that overlap take turns at writing.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock

from markov_poisoning.errors import InputError
from markov_poisoning.files.rewriting.table import name_of_copy
from markov_poisoning.tables.earlier import FITS, Entry, SavedFits, renewed
from markov_poisoning.tables.evaluation import Outcome
from markov_poisoning.tables.events import Event, read_events, within, write_events
from markov_poisoning.tables.from_file import column_names

REPORT, EVENTS = "report.html", "events.csv"
_LEDGER, _LOCK = ".written-by-clean", ".written-by-clean.lock"
_BEING_WRITTEN = None  # in place of a checksum, so that a run that is killed disowns no file
_FOUND = "found"  # in place of a checksum, for a file that was there before the ledger
_OPENINGS = {  # by which such files are known where no ledger has their checksums
    REPORT: b"<title>Cleaning report</title>",
    FITS: b'"fits": [',
    EVENTS: ",".join(Event._fields).encode(),
}
_OPENING_BYTES = 300  # enough to reach the report's title


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _opens_as(path: Path, kind: str) -> bool:
    """Return whether the file starts as a cleaning's report, fits or events do."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _OPENINGS[kind] in file.read(_OPENING_BYTES)


def is_about_a_cleaning(path: Path) -> bool:
    """Return whether the file is the fits, the events or the report in some results folder."""
    return _opens_as(path.with_name(FITS), FITS) and any(_opens_as(path, x) for x in _OPENINGS)


class ResultsFolder:
    def __init__(self, path: Path, copies: Iterable[Path] = ()) -> None:
        """Take the names of today's `copies`, one of which may push the events' name aside."""
        self.path, self._lock = path, FileLock(path / _LOCK)
        self._copies = {each.as_posix() for each in copies}
        self._ledger = self._read_ledger()
        self.events = EVENTS
        while self.events in self._copies or self._holds_a_copy_called(self.events):
            self.events = self.events.replace(".", "_.")

    def _read_ledger(self) -> dict[str, str | None]:
        ledger = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            for line in (self.path / _LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a line that a full disk cut short
                    name, checksum = json.loads(line)
                    ledger[name] = checksum
        return ledger

    def _holds_a_copy_called(self, name: str) -> bool:
        path = self.path / name
        return path.is_file() and not _opens_as(path, EVENTS) and self.wrote(name)

    def wrote(self, name: str) -> bool:
        """Return whether the file of that name is as a cleaning left it."""
        path = self.path / name
        if not path.is_file():
            return False
        recorded = self._ledger.get(name, "") if self._ledger else _FOUND
        if recorded == _FOUND:
            return self._looks_like_a_result(name)
        return recorded in (_BEING_WRITTEN, _checksum(path))

    def _looks_like_a_result(self, name: str) -> bool:
        """Judge by its content a file of the first release, which kept no ledger, or of a copy."""
        path = self.path / name
        if not _opens_as(self.path / FITS, FITS):
            return False
        if name in _OPENINGS and _opens_as(path, name):
            return True
        names = column_names(str(path))
        stems = [each.removesuffix("_repaired") for each in names if each.endswith("_repaired")]
        if any(f"{stem}_flag" in names for stem in stems):
            return True
        sources = {each["file"] for each in SavedFits.read(self.path / FITS).entries}
        has_no_header = bool(names) and all(map(str.isdecimal, names))
        return has_no_header and name in {name_of_copy(Path(x)).as_posix() for x in sources}

    def refuse_to_lose_anything(self) -> None:
        """Before any work, refuse a folder in which a file of the user's would be replaced."""
        names = [*sorted(self._copies), FITS, self.events, REPORT]
        if not any((self.path / name).exists() for name in names):
            return
        is_shared = (self.path / _LEDGER).exists()  # or else no lock is left in a user's folder
        with self._lock if is_shared else nullcontext():
            self._ledger = self._read_ledger()
            for name in names:
                path = self.path / name
                if path.exists() and not self.wrote(name):
                    why = "has changed since `clean` wrote it"
                    if self._ledger.get(name, _FOUND) == _FOUND:
                        why = "was not written by `clean`"
                    raise InputError(
                        f"{path} {why}, and would be overwritten. Move it, or choose another --out."
                    )
                if name in self._copies and _opens_as(path, EVENTS):
                    raise InputError(
                        f"{path} lists earlier events, and a copy would overwrite it. Rename the "
                        "table, or choose another --out."
                    )
            self.fits()  # which refuses those of a later release

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield the path to write, while no other run writes."""
        self.path.mkdir(parents=True, exist_ok=True)
        path = self.path / name
        with self._lock:
            if not (self.path / _LEDGER).exists() and _opens_as(self.path / FITS, FITS):
                for found in filter(Path.is_file, list(self.path.rglob("*"))):
                    self._record(found.relative_to(self.path).as_posix(), _FOUND)
            self._record(name, _BEING_WRITTEN)
            try:
                yield path
            finally:
                self._record(name, _checksum(path) if path.is_file() else "")

    def _record(self, name: str, checksum: str | None) -> None:
        with (self.path / _LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.write(json.dumps([name, checksum]) + "\n")

    def fits(self) -> SavedFits:
        path = self.path / FITS
        return SavedFits.read(path) if path.exists() else SavedFits([], [], [])

    def add_fits(self, used: list[Entry], new: SavedFits, has_decisions: bool) -> None:
        """Save the `new` fits, and keep those of other series, from here and from those `used`."""
        with self.writing(FITS) as path:
            here = self.fits()
            # The folder's own come last, as an overlapping run may have just renewed them.
            entries = renewed(renewed(used, here.entries), new.entries)
            decisions = new.decisions if has_decisions else here.decisions
            SavedFits(entries, decisions, here.matched + new.matched).write(path)

    def add_events(self, outcomes: list[Outcome]) -> None:
        """Save the new events, and keep earlier ones outside the periods cleaned again."""
        with self.writing(self.events) as path:
            spans = {each.task.name: each.span for each in outcomes if each.span is not None}

            def is_superseded(event: Event) -> bool:
                span = spans.get((event.file, event.group, event.column))
                if span is None:
                    return False
                starts_by_the_last = within(span, event.start, "")[1]
                ends_from_the_first = within(span, "", event.end)[0]
                return bool(starts_by_the_last and ends_from_the_first)

            earlier = read_events(path) if path.exists() else []
            kept = [each for each in earlier if not is_superseded(each)]
            write_events(path, kept + [event for each in outcomes for event in each.events])
