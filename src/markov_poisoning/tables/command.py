"""The command `clean` is carried out here, for any number of files and one results folder."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.files.rewriting.table import name_of_copy
from markov_poisoning.files.writer import refuse_overwriting
from markov_poisoning.series.saved.files import read_as_before
from markov_poisoning.tables.earlier import FITS, Earlier, Entry, SavedFits, shortened
from markov_poisoning.tables.evaluation import Outcome, failure_in_words, outcomes_of
from markov_poisoning.tables.events import decisions_in
from markov_poisoning.tables.folder import REPORT, ResultsFolder, is_about_a_cleaning
from markov_poisoning.tables.from_file import TableFile, column_names, open_table
from markov_poisoning.tables.from_frame import NetcdfFile
from markov_poisoning.tables.listing import CleaningRun, left_out_in_words, unused_options
from markov_poisoning.tables.report import Section, write_report
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import Division, Family, Job, labels_of

_TABLE_SUFFIXES = (
    ".csv .tsv .txt .dat .rdb .lvm .cnv .awd .xlsx .xlsm .xlsb .xls .ods .parquet .json .jsonl "
    ".ndjson .nc .nc4 .cdf .gz .bz2 .xz .zip"
)
# A sound sensor shows these kinds of event under another sensor's fit. Other kinds show a fault.
_OF_ANOTHER_SENSOR = ("offset", "noise", "shift", "excursion", "replaced", "inserted")


@dataclass(frozen=True)
class Order:
    """This holds what the command was given."""

    files: list[str]
    out: Path
    request: Request
    settings: Settings
    using: str | None
    decisions: str | None
    cores: int | None
    as_typed: str  # for the report


def clean_files(order: Order) -> CleaningRun:
    """Write the copies, the fits, the events and the report, and return an account of the run."""
    run = CleaningRun(order.out, order.as_typed)
    paths = _sources(order.files, order.out, run)
    copies = [name_of_copy(Path(name)) for name in paths]
    folder = ResultsFolder(order.out, copies)
    request = replace(order.request, borrowed=len(paths) > 1)
    job = _job(order, paths, request)
    inputs = [*paths.values(), *filter(None, [order.decisions])]
    outputs = [*copies, *map(Path, (REPORT, FITS, folder.events))]
    refuse_overwriting([order.out / name for name in outputs], inputs)
    folder.refuse_to_lose_anything()

    for file, outcomes in _cleaned(paths, request, job, order.cores, run):
        name = outcomes[0].task.file
        copy = name_of_copy(Path(name)).as_posix()
        try:
            with folder.writing(copy) as path, about(paths[name]):
                run.notes += [f"{copy}: {each}" for each in file.write(path, outcomes)]
            run.written.append(copy)
        except Exception as error:  # one file's failure never stops the others
            run.failures.append(f"Not written: {order.out / copy}. {failure_in_words(error)}")
        run.outcomes += [each.in_brief() for each in outcomes]
    if not run.outcomes:
        raise InputError("\n".join(each.removeprefix("Not read: ") for each in run.failures))

    _save_fits(order, job, folder, run)
    folder.add_events(run.outcomes)
    run.events = folder.events
    with folder.writing(REPORT) as path:
        write_report(path, run)
    return run


def _save_fits(order: Order, job: Job, folder: ResultsFolder, run: CleaningRun) -> None:
    """Add the fits and decisions to the folder, and note the options that had no effect."""
    used = job.earlier.fits if job.earlier else SavedFits([], [], [])
    here = folder.fits()
    matched = used.matched + here.matched
    matched += [decision for each in run.outcomes for decision in each.matched]
    run.notes += unused_options(job, run.outcomes, matched)
    if job.decisions and not order.decisions:
        run.notes.append(f"The decisions that were saved in {order.using} still hold.")
    entries = [_entry(each) for each in run.outcomes if each.kept]
    run.notes += shortened(here.entries, entries)
    is_decided = bool(order.decisions or job.decisions)
    folder.add_fits(used.entries, SavedFits(entries, job.decisions, matched), is_decided)


def _job(order: Order, paths: dict[str, str], request: Request) -> Job:
    """Return all that the options say, checked against the files and the saved fits."""

    @cache
    def columns_of(name: str) -> list[str]:
        return column_names(paths[name], request)

    earlier = Earlier(order.using, list(paths), columns_of) if order.using else None
    decisions = earlier.fits.decisions if earlier else []
    if order.decisions:
        decisions = decisions_in(order.decisions)
    if earlier:
        earlier.require_agreement(order.settings)
    if order.settings.by_column:
        known = [column for name in paths for column in columns_of(name)]
        known += earlier.columns if earlier else []  # whose sensors may be absent today
        order.settings.require_known(known)
    saved_labels = earlier.label_columns if earlier else frozenset()
    return Job(replace(order.settings, saved_labels=saved_labels), decisions, earlier)


def _cleaned(
    paths: dict[str, str], request: Request, job: Job, cores: int | None, run: CleaningRun
) -> Iterator[tuple[TableFile | NetcdfFile, list[Outcome]]]:
    """Yield each file that can be read, with its series' outcomes. Few are open at a time."""
    waiting: dict[str, tuple[TableFile | NetcdfFile, int]] = {}

    def families() -> Iterator[Family]:
        for name, path in paths.items():
            try:
                with about(path):
                    file, division = _divided(path, name, request, job)
            except Exception as error:  # one file's failure never stops the others
                place = "" if isinstance(error, InputError) else f"{path}. "
                run.failures.append(f"Not read: {place}{failure_in_words(error)}")
                continue
            waiting[name], run.left_out[name] = (file, len(division.tasks)), division.left_out
            yield from division.as_share(1 / len(paths))

    done: list[Outcome] = []
    with closing(outcomes_of(families(), Section.of, cores)) as outcomes:
        for outcome in outcomes:
            done.append(outcome)
            if len(done) == waiting[outcome.task.file][1]:
                yield waiting.pop(outcome.task.file)[0], _unless_of_another_sensor(done)
                done = []


def _divided(
    path: str, name: str, request: Request, job: Job
) -> tuple[TableFile | NetcdfFile, Division]:
    """Return the opened file and its tasks. It is read with the options of its saved fits."""
    before = job.earlier.how_read(name) if job.earlier else {}
    settings = replace(job.settings, by=job.settings.by or before.get("by", []))

    def divide(request: Request) -> tuple[TableFile | NetcdfFile, Division]:
        file = open_table(path, name, request, settings)
        if not (division := job.divide(name, file.sources)).tasks:
            reasons = left_out_in_words(division.left_out)
            advice = "Clean it without --using" if job.earlier else "Give --column"
            raise InputError(f"has no measured column. {advice}. Left out: {reasons}.")
        return file, division

    return read_as_before(divide, request, before)


def _unless_of_another_sensor(outcomes: list[Outcome]) -> list[Outcome]:
    """Return one file's outcomes, giving up the fits taken on a guess if one does not suit."""
    for each in outcomes:
        unlike = sum(event.length for event in each.events if event.kind in _OF_ANOTHER_SENSOR)
        if (loan := each.task.loan) and loan.is_guess and unlike > each.count / 2:
            reason = loan.refusal(f"most values of {each.task.column} are unlike that file's")
            return [
                Outcome.unevaluated(x.task, reason)
                if x.kept and x.task.loan and x.task.loan.file == loan.file
                else x
                for x in outcomes
            ]
    return outcomes


def _entry(outcome: Outcome) -> Entry:
    """Return the series' record for fits.json."""
    task, options = outcome.task, outcome.task.options
    return outcome.kept.record | {
        **({"reading": task.how_read} if task.how_read else {}),
        "file": task.file,
        "group": labels_of(task.group),
        "column": str(task.column),
        "origin": task.loan.origin if task.loan else task.file,
        "fitted_on": task.loan.fitted_on if task.loan else outcome.kept.record["n"],
        "depends_on": list(options.depends_on or ()),
        "max_gap": None if options.max_gap is None else str(options.max_gap),
        "open_gap": outcome.open_gap,
    }


def _sources(given: list[str], out: Path, run: CleaningRun) -> dict[str, str]:
    """Return each file's path, by its name in the output. A folder stands for its tables."""
    found: dict[Path, Path] = {}  # from each path, as it may be given twice
    for path in map(at_home, given):
        if str(path) == "-":
            raise InputError(
                "clean needs files, as it names its results after them. Save the input."
            )
        if path.is_dir():
            if not (inside := _tables_in(path, out, run)):
                raise InputError(f"{path} holds no tables. Name the files.")
            found |= inside
        elif len(given) > 1 and is_about_a_cleaning(path):  # as a shell's pattern takes it in
            run.skip(path, "the account of an earlier cleaning")
        else:
            found[path] = Path(path.name)
    copies = Counter(str(name_of_copy(name)).casefold() for name in [*found.values(), Path(REPORT)])
    for path, name in found.items():
        if copies[str(name_of_copy(name)).casefold()] > 1:
            raise InputError(
                f"{path} and another file would both become {out / name_of_copy(name)}. Rename "
                "one, or give the folder that holds both."
            )
    return {name.as_posix(): str(path) for path, name in found.items()}


def _tables_in(folder: Path, out: Path, run: CleaningRun) -> dict[Path, Path]:
    """Return each table's name within the folder, and tell the `run` what is skipped."""
    results, tables = ResultsFolder(out.resolve()), {}
    is_all_in_out = folder.resolve().is_relative_to(results.path)
    for path in sorted(folder.rglob("*")):
        name, place = path.relative_to(folder), path.resolve()
        if any(part.startswith((".", "~$")) for part in name.parts):
            continue
        if path.is_dir():
            if path.is_symlink():
                run.skip(path, "a link to a folder")
        elif not is_all_in_out and place.is_relative_to(results.path):
            if not results.wrote(place.relative_to(results.path).as_posix()):
                run.skip(path, "in the folder for the results")
        elif is_about_a_cleaning(path):
            run.skip(path, "the account of an earlier cleaning")
        elif path.suffix.lower() not in _TABLE_SUFFIXES.split():
            run.skip(path, "not named as a table; give it by name to have it read")
        else:
            tables[path] = name
    return tables
