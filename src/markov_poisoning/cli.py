"""This is the command. Each subcommand imports what it needs, so that --help is quick."""

import shlex
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from markov_poisoning.caches import make_caches_writable
from markov_poisoning.errors import InputError, printable
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS

app = typer.Typer(
    help="Find and repair the poisoned values of series, and run studies of the estimators.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


# `fit` and `clean` share these options, on how a file is read and what is assumed of its series.
Time = Annotated[str | None, Option(help="The column of times, or 'none' to ignore times.")]
Missing = Annotated[
    list[str] | None, Option(help="A code for a gap; 'none' turns the usual codes off.")
]
Dates = Annotated[str | None, Option(help="The order within a date: dmy, mdy or ymd.")]
TimeFormat = Annotated[str | None, Option(help="How times are written, as in '%Y%j %H%M'.")]
Sheet = Annotated[str | None, Option(help="The workbook's sheet, by name or by number.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, which is '.' or ','.")]
Header = Annotated[int | None, Option(help="The line that names the columns, or 0 if none does.")]
Separator = Annotated[str | None, Option(help="What separates the cells, such as ';' or 'tab'.")]
Tolerance = Annotated[
    float | None, Option(help="Leave alone the faults smaller than this, in the series' unit.")
]
Model = Annotated[list[str] | None, Option(help="Set a part of the model, as in period=24.")]


_SOMETHING_FAILED, _BAD_INPUT, _ALARM = 1, 2, 3  # exit statuses


class Alarm(StrEnum):
    SUSPECT = "suspect"
    BAD = "bad"


@app.command()
def fit(
    series: Annotated[str, Argument(help="The file of the series, or - for standard input.")],
    clean: Annotated[
        str | None, Option(help="A file with an unpoisoned stretch of the same process.")
    ] = None,
    column: Annotated[str | None, Option(help="The column's name, or its number from 1.")] = None,
    clean_column: Annotated[
        str | None, Option(help="The column of the clean file, if it is not the same.")
    ] = None,
    time: Time = None,
    time_format: TimeFormat = None,
    where: Annotated[list[str] | None, Option(help="Keep only the rows with COLUMN=VALUE.")] = None,
    missing: Missing = None,
    dates: Dates = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    header: Header = None,
    separator: Separator = None,
    method: Annotated[str, Option(help=f"The estimator: {', '.join(METHODS)}.")] = DEFAULT_METHOD,
    weight: Annotated[
        str,
        Option(help="The weight of a contrast (integral, sup, sup_local): quantile or uniform."),
    ] = "quantile",
    knots: Annotated[
        int, Option(help="The number of knots on each axis of a contrast's grid.")
    ] = 128,
    delta: Annotated[
        float, Option(help="A contrast seeks alpha and beta in [delta, 1 - delta].")
    ] = 0.01,
    test: Annotated[bool, Option(help="Report poison only if there is evidence of it.")] = True,
    tolerance: Tolerance = None,
    model: Model = None,
    known: Annotated[
        str | None, Option(help="A column that marks known poison by 1 and clean values by 0.")
    ] = None,
    categorical: Annotated[
        bool | None, Option(help="Whether the values are labels. By default, words are.")
    ] = None,
    cases: Annotated[
        str | None, Option(help="The column that splits labels into cases, such as patients.")
    ] = None,
    using: Annotated[
        str | None, Option(help="Apply this saved fit.json instead of fitting.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[Path | None, Option(help="A folder for the flags, repair and figure.")] = None,
) -> None:
    """Estimate how SERIES is poisoned, and flag and repair its poisoned values."""
    from markov_poisoning.estimation.problem import Options
    from markov_poisoning.files.cells.codes import Codes
    from markov_poisoning.files.formats.sources import at_home
    from markov_poisoning.files.request import Request, conditions
    from markov_poisoning.files.writer import refuse_overwriting
    from markov_poisoning.series import exports
    from markov_poisoning.series.from_files import apply_to_file, fit_files

    if out:
        out = at_home(out)
        outputs = (out / name for name in exports.FIT_FILES)
        refuse_overwriting(outputs, filter(None, (series, clean, using)))
    request = Request(
        column=column,
        time=time,
        time_format=time_format,
        where=conditions(where or []),
        codes=Codes.given(missing or None),
        dates=dates,
        decimal=decimal,
        sheet=sheet,
        header=header,
        separator=separator,
        known=known,
        cases=cases,
    )
    options = Options(weight, knots, delta, test)
    if using:
        _refuse_beside_using(
            {
                "--clean": clean,
                "--clean-column": clean_column,
                "--model": model,
                "--known": known,
                "--method": method != DEFAULT_METHOD,
                "--weight": weight != "quantile",
                "--knots": knots != Options.knots,
                "--delta": delta != Options.delta,
                "--no-test": not test,
            }
        )
        result = apply_to_file(using, series, request, tolerance)
    else:
        result = fit_files(
            series,
            clean,
            request,
            clean_column,
            method,
            options,
            model or [],
            tolerance,
            categorical,
        )
    if out:
        result.write(out)
    if json:
        print(result.as_json())
    else:
        print(printable(f"{result.title}: ") + result.fit.summary())
        if out:
            print(f"\nWrote {', '.join(exports.FIT_FILES)} in {out}")


@app.command()
def clean(
    context: typer.Context,
    files: Annotated[list[str], Argument(help="The tables to clean, or folders of them.")],
    out: Annotated[Path, Option(help="A folder for their copies, the report and the fits.")],
    column: Annotated[
        list[str] | None,
        Option(help="A column to clean (by default, all measured ones). Text is taken as labels."),
    ] = None,
    by: Annotated[list[str] | None, Option(help="A column that tells series apart.")] = None,
    options: Annotated[str | None, Option(help="A YAML file of options by column.")] = None,
    using: Annotated[
        str | None, Option(help="Apply the fits saved in this earlier --out folder.")
    ] = None,
    decisions: Annotated[
        str | None, Option(help="A file like events.csv, whose verdicts overrule the fits.")
    ] = None,
    max_gap: Annotated[
        str | None,
        Option(help="The longest run of missing or bad values to fill, in rows or as in 6h."),
    ] = None,
    fail_on: Annotated[
        Alarm | None, Option(help="Exit with status 3 if any value is this bad, or worse.")
    ] = None,
    cores: Annotated[int | None, Option(help="The number of processors (by default, all).")] = None,
    tolerance: Tolerance = None,
    model: Model = None,
    time: Time = None,
    time_format: TimeFormat = None,
    missing: Missing = None,
    dates: Dates = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    header: Header = None,
    separator: Separator = None,
) -> None:
    """Copy FILES with each measured column flagged and repaired.

    Status 1 says that a file or a series failed, and 3 that --fail-on raised the alarm.
    """
    from markov_poisoning.files.cells.codes import Codes
    from markov_poisoning.files.formats.sources import at_home
    from markov_poisoning.files.request import Request
    from markov_poisoning.series.inputs import model_from
    from markov_poisoning.tables.command import Order, clean_files
    from markov_poisoning.tables.evaluation import checked_cores
    from markov_poisoning.tables.settings import Settings

    if using:
        _refuse_beside_using({"--model": model})
    request = Request(
        time=time,
        time_format=time_format,
        codes=Codes.given(missing or None),
        dates=dates,
        decimal=decimal,
        sheet=sheet,
        header=header,
        separator=separator,
    )
    settings = Settings.of(column, by, options, tolerance, model_from(model or []), max_gap)
    cores, typed = checked_cores(cores), _as_typed(context)
    run = clean_files(Order(files, at_home(out), request, settings, using, decisions, cores, typed))
    print(run)
    if fail_on and (alarms := run.alarms(fail_on)):
        others = f" and {len(alarms) - 1:,} more" if len(alarms) > 1 else ""
        print(printable(f"Alarm (--fail-on {fail_on}): {alarms[0]}{others}."), file=sys.stderr)
        raise typer.Exit(_ALARM)
    if not run.is_whole:
        raise typer.Exit(_SOMETHING_FAILED)


def _as_typed(context: typer.Context) -> str:
    """Return the command with the arguments that it was given, as a shell would take it."""
    words = ["markov-poisoning", "clean", *context.params["files"]]
    for name, given in context.params.items():
        if name != "files" and given is not None:
            for value in given if isinstance(given, list | tuple) else [given]:
                words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _refuse_beside_using(given: dict[str, object]) -> None:
    for option, value in given.items():
        if value:
            raise InputError(
                f"{option} has no effect with --using, which fits nothing. Remove one."
            )


@app.command()
def simulate(
    scenario: Annotated[str, Argument(help="The scenario's name, as in summary.csv.")],
    study: Annotated[
        Path | None,
        Option(help="The study file (by default config/config.yaml, or the paper's study)."),
    ] = None,
    n: Annotated[
        int | None, Option(help="The series' length (by default, the study's smallest).")
    ] = None,
    replicate: Annotated[int, Option(help="The replicate's number, counted from 1.")] = 1,
    config: Annotated[
        list[str] | None, Option(help="A setting that was given to Snakemake, as KEY=VALUE.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="The file to write (by default, standard output).")
    ] = None,
    training: Annotated[Path | None, Option(help="Also write its training sample here.")] = None,
    clean: Annotated[Path | None, Option(help="Also write a clean series, for fit.")] = None,
) -> None:
    """Write one replicate of a study as CSV, with its hidden states."""
    from markov_poisoning.files.writer import refuse_overwriting, write_columns
    from markov_poisoning.scaffold import BUNDLE
    from markov_poisoning.study.run.replay import Replay
    from markov_poisoning.study.spec.load import default_study_file, load_study
    from markov_poisoning.yaml_file import parse_overrides

    study = study or default_study_file(BUNDLE)
    replay = Replay(load_study([study], parse_overrides(config or [])), scenario, n, replicate)
    paths = [path for path in (out, training, clean) if path]
    refuse_overwriting(paths, [study])
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two of --out, --training and --clean are one file. Give each its own.")
    if training:
        write_columns(training, replay.training())
        advice = f"--clean {shlex.quote(str(training))} {replay.fit_options()}"
        print(f"For the study's estimate, give `fit` its --method and: {advice}", file=sys.stderr)
    if clean:
        write_columns(clean, replay.clean())
    write_columns(out, replay.series())


@app.command()
def init(
    folder: Annotated[Path, Argument(help="The folder, which is created if need be.")],
) -> None:
    """Make a FOLDER in which `snakemake --cores N` runs a study of your own."""
    from markov_poisoning.scaffold import create_study_folder

    create_study_folder(folder)
    print(f"Edit {folder / 'config/config.yaml'}, then run `snakemake --cores 2` in {folder}.")


def main() -> None:
    """Run the command, and turn any refusal into one message without a traceback."""
    reconfigure = getattr(sys.stdout, "reconfigure", None)
    if reconfigure:
        reconfigure(errors="replace")  # a terminal's code page may lack a letter of a name
    # A scheduler's stop then unwinds as Ctrl-C does: the workers end, and no file is left half.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        make_caches_writable()
        app(prog_name="markov-poisoning")
    except InputError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("There is not enough memory. Use a shorter series, or fewer --cores.")
    except OSError as error:
        path = error.filename2 or error.filename or "the output"
        _refuse(f"Cannot write {path}: {error.strerror}. Choose another place.")


def _refuse(message: str) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise SystemExit(_BAD_INPUT)
