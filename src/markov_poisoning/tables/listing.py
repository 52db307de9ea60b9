"""A cleaning is put into words here: each series, worst first, and all that was passed over."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from markov_poisoning.errors import printable
from markov_poisoning.tables.evaluation import DECIDED, Outcome
from markov_poisoning.tables.events import Decision
from markov_poisoning.tables.tasks import Job

_LISTED = 20  # series on the terminal, which is about a screen of them
_MOST_NOTES = 5  # on what was left out or lent, on the terminal. The report has each file's
_UNREMARKABLE = ("no_poison", "weak_dependence")  # in a table, most columns may be clean


def worst_first(outcomes: list[Outcome]) -> list[Outcome]:
    """Return the failures, and then the other series by their share of bad and suspect values.

    A column that is empty in some group is omitted there.
    """
    listed = (each for each in outcomes if each.count or each.failure)

    def rank(each: Outcome) -> tuple[bool, float]:
        return not each.failure, -(each.flagged + each.suspect) / max(each.count, 1)

    return sorted(listed, key=rank)


def remarks_on(outcome: Outcome) -> list[str]:
    """Return the codes of those of its warnings that deserve a look."""
    codes = dict.fromkeys(each.code for each in outcome.warnings)
    return [code for code in codes if code not in _UNREMARKABLE]


def unused_options(
    job: Job, outcomes: list[Outcome], matched_before: Collection[Decision] = ()
) -> list[str]:
    """Return a sentence for each decision, and each column's options, that had no effect."""
    matched = {*matched_before, *(decision for each in outcomes for decision in each.matched)}
    unmatched = [each.as_unmatched() for each in job.decisions if each not in matched]
    of_labels = dict.fromkeys(
        f"The tolerance and the model had no effect on {task.column}, as it holds labels."
        for task in (each.task for each in outcomes)
        if task.labels and (task.options.tolerance is not None or task.options.model)
    )
    left_out = job.settings.without_effect(each.task.column for each in outcomes)
    return [*left_out, *of_labels, *unmatched]


def left_out_in_words(reasons: dict[str, str]) -> str:
    """Return the columns' names, grouped by their reason, which follows in brackets."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    return "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())


def listing(
    outcomes: list[Outcome], left_out: dict[str, dict[str, str]], most: int | None = None
) -> str:
    """Return a table of the cleaned series, and sentences on all others.

    `left_out` has each file's reasons. At `most` so many cleaned series, and as many failed ones,
    are listed.
    """
    ranked = worst_first(outcomes)
    table = _table_of([each for each in ranked if not each.failure], most)
    notes = _notes_of_left_out(left_out, _MOST_NOTES if most else None)
    notes += [f"No values: {each.task.title}." for each in outcomes if each.is_silent]
    failed = [each for each in ranked if each.failure]
    notes += [f"Not evaluated: {each.task.title}. {each.failure}" for each in failed[:most]]
    if most and len(failed) > most:
        notes.append(
            f"… and {len(failed) - most:,} more were not evaluated. The report names them."
        )
    return printable("\n\n".join("\n".join(lines) for lines in (table, notes) if lines))


def _table_of(cleaned: list[Outcome], most: int | None) -> list[str]:
    if not cleaned:
        return []
    rows = [("series", "values", "flagged", "share", "suspect", "warnings")]
    for each in cleaned[:most]:
        title, share = " ".join(each.task.title.split()), each.flagged / each.count
        numbers = f"{each.count:,}", f"{each.flagged:,}", f"{share:.1%}", f"{each.suspect:,}"
        rows.append((title, *numbers, ", ".join(remarks_on(each))))
    width = max(len(row[0]) for row in rows)
    form = "{:<{width}}{:>11}{:>9}{:>8}{:>9}  {}"
    lines = [form.format(*row, width=width).rstrip() for row in rows]
    if most and len(cleaned) > most:
        lines.append(f"… and {len(cleaned) - most:,} more, in the report.")
    return lines


def _notes_of_left_out(left_out: dict[str, dict[str, str]], most: int | None) -> list[str]:
    """Return a sentence for each set of files that had the same columns left out."""
    files_by_words: dict[str, list[str]] = {}
    for file, reasons in left_out.items():
        files_by_words.setdefault(left_out_in_words(reasons), []).append(file)
    notes = []
    for words, (first, *others) in list(files_by_words.items())[:most]:
        files = f"{first} and {len(others)} more" if others else first
        opening = f"Left out of {files}" if len(files_by_words) > 1 else "Left out"
        if words:
            notes.append(f"{opening}: {words}.")
    return notes


@dataclass
class CleaningRun:
    """This is an account of what the command did."""

    out: Path
    command: str
    outcomes: list[Outcome] = field(default_factory=list)
    left_out: dict[str, dict[str, str]] = field(default_factory=dict)  # each file's reasons
    written: list[str] = field(default_factory=list)  # the copies' names
    failures: list[str] = field(default_factory=list)  # of whole files
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)  # paths, by the reason
    events: str = ""  # the name of their file

    def skip(self, path: Path, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(str(path))

    def skips(self) -> list[str]:
        return [f"Skipped: {', '.join(paths)} ({why})." for why, paths in self.skipped.items()]

    def loans(self) -> list[str]:
        """Return a sentence for each file that was cleaned with the fits of another name."""
        tasks = (each.task for each in self.outcomes if each.kept)
        pairs = dict.fromkeys((task.file, task.loan.file) for task in tasks if task.loan)
        return [f"{new} was cleaned with the fits of {old}." for new, old in pairs if new != old]

    def alarms(self, level: str) -> list[str]:
        """Return the titles of the series with bad values, or with any doubt if `level` says so.

        What the user has decided raises no alarm, as they know of it.
        """
        titles = []
        for each in self.outcomes:
            verdicts = {event.verdict for event in each.events if event.kind != DECIDED}
            if each.is_silent:
                verdicts.add("suspect")
            if verdicts & {"bad", level}:
                titles.append(each.task.title)
        return titles

    @property
    def options(self) -> dict[str, list[str]]:
        """Return the titles of the series that had each set of options, given or remembered."""
        titles: dict[str, list[str]] = {}
        for each in self.outcomes:
            if in_words := str(each.task.options):
                titles.setdefault(in_words, []).append(each.task.title)
        return titles

    @property
    def is_whole(self) -> bool:
        """Return whether every file and every series was cleaned."""
        return not self.failures and not any(each.failure for each in self.outcomes)

    def __str__(self) -> str:
        loans = self.loans()
        if len(loans) > _MOST_NOTES:
            loans[_MOST_NOTES:] = ["The report says whose fits the other files had."]
        copies = self.written[0] if len(self.written) == 1 else f"{len(self.written):,} files"
        lines = [listing(self.outcomes, self.left_out, _LISTED), *loans, *self.notes]
        lines += [*self.skips(), *self.failures]
        lines.append(f"\nWrote {copies}, {self.events}, fits.json and report.html in {self.out}")
        return printable("\n".join(lines))
