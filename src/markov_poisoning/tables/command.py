"""The command's cleaning: any number of files, into one folder."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.layout.finding import find_layout
from markov_poisoning.files.request import Request
from markov_poisoning.files.rewriting.table import name_of_copy
from markov_poisoning.files.writer import refuse_overwriting
from markov_poisoning.tables.earlier import FITS, entry_of, write_fits
from markov_poisoning.tables.from_file import TableFile
from markov_poisoning.tables.listing import left_out_in_words, listing
from markov_poisoning.tables.plan import Plan
from markov_poisoning.tables.report import Section, write_report
from markov_poisoning.tables.tasks import Outcome, Task, outcomes_of

REPORT = "report.html"
_LISTED = 20  # series, on the terminal
_IN_A_FOLDER = (
    ".csv .tsv .txt .dat .rdb .lvm .cnv .xlsx .xls .ods .parquet .json .jsonl .gz .bz2 .xz .zip"
)


def clean_files(
    given: list[str], out: Path, request: Request, plan: Plan, cores: int | None
) -> tuple[str, bool]:
    """What to print, and whether every file and series was cleaned."""
    paths = _sources(given, out)
    outputs = [*(out / name_of_copy(name) for name in paths), out / REPORT, out / FITS]
    refuse_overwriting(outputs, [*paths.values(), *([plan.earlier.path] if plan.earlier else [])])
    if plan.settings.by_column:
        plan.settings.require_known(
            name for path in paths.values() for name in _names(path, request)
        )

    files: dict[str, TableFile] = {}
    expected, unread, left_out = dict[str, int](), list[str](), dict[str, dict[str, str]]()

    def tasks() -> Iterator[Task]:
        for name, path in paths.items():
            try:
                file = TableFile(path, name.as_posix(), request, plan)
                if not (own := file.tasks()):
                    reasons = left_out_in_words(file.reasons())
                    raise InputError(
                        f"{path} has no measured column. Give --column. Left out: {reasons}."
                    )
            except InputError as error:
                unread.append(str(error))
                continue
            files[file.name], expected[file.name] = file, len(own)
            left_out[file.name] = file.reasons()
            yield from (replace(each, share=1 / len(own) / len(paths)) for each in own)

    outcomes, current = list[Outcome](), list[Outcome]()
    for outcome in outcomes_of(tasks(), Section.of, cores):
        current.append(outcome)
        if len(current) == expected[source := outcome.task.source]:
            files.pop(source).write(out / name_of_copy(Path(source)), current)
            outcomes, current = outcomes + [each.in_brief() for each in current], []
    if not outcomes:
        raise InputError("\n".join(unread))

    entries = [
        entry_of(e.task.source, e.task.group, e.task.column, e.kept.record)
        for e in outcomes
        if e.kept
    ]
    write_fits(out, entries + (plan.earlier.not_renewed_by(entries) if plan.earlier else []))
    write_report(out / REPORT, outcomes, left_out, unread)
    lines = [listing(outcomes, left_out, _LISTED), *(f"Not read: {each}" for each in unread)]
    copies = f"{len(left_out):,} files" if len(left_out) > 1 else name_of_copy(Path(*left_out))
    lines.append(f"\nWrote {copies}, {FITS} and {REPORT} in {out}")
    return "\n".join(lines), not unread and not any(each.failure for each in outcomes)


def _sources(given: list[str], out: Path) -> dict[Path, str]:
    """Each file's path, by its name in the output. A folder stands for the tables in it."""
    found: dict[Path, Path] = {}  # from each path, as it may be given twice
    for path in map(at_home, given):
        if str(path) == "-":
            raise InputError(
                "clean needs files, as it names its results after them. Save the input."
            )
        if not path.is_dir():
            found[path] = Path(path.name)
            continue
        inside = _tables_in(path, out)
        if not inside:
            raise InputError(f"{path} holds no tables. Name the files.")
        found |= inside
    copies = Counter(str(name_of_copy(name)).casefold() for name in [*found.values(), Path(REPORT)])
    for path, name in found.items():
        if copies[str(name_of_copy(name)).casefold()] > 1:
            raise InputError(
                f"{path} and another file would both become {out / name_of_copy(name)}. Rename "
                "one, or give the folder that holds both."
            )
    return {name: str(path) for path, name in found.items()}


def _tables_in(folder: Path, out: Path) -> dict[Path, Path]:
    """Each with its name within the folder. Earlier results in `out` are not inputs."""
    results = out.resolve()
    is_all_in_out = folder.resolve().is_relative_to(results)
    names = {each: each.relative_to(folder) for each in sorted(folder.rglob("*")) if each.is_file()}
    return {
        each: name
        for each, name in names.items()
        if each.suffix.lower() in _IN_A_FOLDER.split()
        and not any(part.startswith((".", "~$")) for part in name.parts)
        and (is_all_in_out or results not in each.resolve().parents)
    }


def _names(path: str, request: Request) -> list[str]:
    """Of its columns. A file that cannot be read is reported later."""
    try:
        columns = find_layout(open_sheet(path, request), request).columns
    except InputError:
        return []
    return [each.name or str(each.index + 1) for each in columns]
