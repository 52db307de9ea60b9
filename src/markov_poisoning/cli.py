"""The `markov-poisoning` command. Each subcommand imports what it needs, so --help is quick."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS

if TYPE_CHECKING:
    from markov_poisoning.files.reader import SeriesFile

app = typer.Typer(
    help="Find the poisoned values in a series, and run simulation studies of the estimators.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def fit(
    series: Annotated[str, Argument(help="CSV, TSV, text, Parquet or xlsx; - is standard input.")],
    clean: Annotated[str | None, Option(help="A stretch of the same process, unpoisoned.")] = None,
    column: Annotated[str | None, Option(help="The column's name, or its number from 1.")] = None,
    clean_column: Annotated[str | None, Option(help="If it differs in the clean file.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, . or , if ambiguous.")] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(METHODS)}.")] = DEFAULT_METHOD,
    weight: Annotated[str, Option(help="For the contrasts: quantile or uniform.")] = "quantile",
    knots: Annotated[int, Option(help="For the contrasts: the knots an axis.")] = 128,
    delta: Annotated[float, Option(help="For the contrasts: the margin of the search.")] = 0.01,
    test: Annotated[bool, Option(help="Report poison only if there is evidence of it.")] = True,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[Path | None, Option(help="A folder for the flags, repair and figure.")] = None,
) -> None:
    """Estimate how SERIES is poisoned, and flag and repair its poisoned values."""
    from markov_poisoning.estimation.problem import Options, Problem
    from markov_poisoning.files.reader import read_series, read_table
    from markov_poisoning.files.writer import refuse_overwriting
    from markov_poisoning.model.training import EXACT_COLUMNS, PAIRS_COLUMNS
    from markov_poisoning.series import exports
    from markov_poisoning.series.fit import Fit
    from markov_poisoning.series.inputs import checked_series, checked_training

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}. Give . or ,")
    if series == clean == "-":
        raise InputError("Only one series can come from standard input. Name a file for the other.")
    if out:
        refuse_overwriting(
            (out / name for name in exports.FIT_FILES), filter(None, (series, clean))
        )
    observed = read_series(series, column, decimal, "--column")
    values = checked_series(observed.values, observed.source)
    if clean is None:
        if clean_column:
            raise InputError("--clean-column has no file to apply to. Add --clean, or remove it.")
        training, notes = checked_training(None, ""), observed.notes
    elif table := None if clean_column else read_table(clean, PAIRS_COLUMNS, EXACT_COLUMNS):
        training, notes = checked_training(table, clean), observed.notes
    else:
        gold = read_series(
            clean, clean_column or column, decimal, "--clean-column", not clean_column
        )
        training, notes = checked_training(gold.values, gold.source), observed.notes + gold.notes
        del gold  # its time stamps take more memory than the fit

    problem = Problem(values, training, Options(weight, knots, delta, test))
    result = Fit(method, problem, _time_index(observed) if out else None)
    result.warnings.extend(notes)
    if out:
        exports.write_fit(result, observed, out)
    if json:
        print(exports.fit_as_json(result, observed))
    else:
        print(f"{observed.source}, column {observed.column}: {result.summary()}")
        if out:
            print(f"\nWrote {', '.join(exports.FIT_FILES)} in {out}")


def _time_index(series: "SeriesFile") -> Any:
    """The times for the figure, if they are numbers or ISO dates."""
    import pandas as pd

    for convert in (pd.to_numeric, lambda times: pd.to_datetime(times, format="ISO8601")):
        try:
            return pd.Index(convert(series.times), name=series.time_column)
        except (ValueError, TypeError):
            continue
    return None


@app.command()
def simulate(
    scenario: Annotated[str, Argument(help="Its name, as in summary.csv.")],
    study: Annotated[
        Path | None, Option(help="By default config/config.yaml, or the paper.")
    ] = None,
    n: Annotated[int | None, Option(help="The length; by default the smallest size.")] = None,
    replicate: Annotated[int, Option(help="Its number, from 1.")] = 1,
    config: Annotated[list[str] | None, Option(help="KEY=VALUE, as given to Snakemake.")] = None,
    out: Annotated[Path | None, Option(help="By default, standard output.")] = None,
    training: Annotated[Path | None, Option(help="Also write its training sample here.")] = None,
    clean: Annotated[Path | None, Option(help="Also write a clean series, for fit.")] = None,
) -> None:
    """Write one replicate of a study as CSV, with its hidden states."""
    from markov_poisoning.files.writer import refuse_overwriting, write_columns
    from markov_poisoning.scaffold import BUNDLE
    from markov_poisoning.study.run.replay import Replay
    from markov_poisoning.study.spec.load import default_study_file, load_study
    from markov_poisoning.study.spec.yaml_file import parse_overrides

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
def init(folder: Annotated[Path, Argument(help="It is created if need be.")]) -> None:
    """Make a FOLDER in which `snakemake --cores N` runs a study of your own."""
    from markov_poisoning.scaffold import create_study_folder

    create_study_folder(folder)
    print(f"Edit {folder / 'config/config.yaml'}, then run `snakemake --cores 2` in {folder}.")


def main() -> None:
    reconfigure = getattr(sys.stdout, "reconfigure", None)
    if reconfigure:
        reconfigure(errors="replace")  # a terminal's code page may lack a letter of a name
    try:
        app(prog_name="markov-poisoning")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        path = error.filename2 or error.filename or "the output"
        _refuse(f"Cannot write {path}: {error.strerror}. Choose another place.")


def _refuse(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(2)
