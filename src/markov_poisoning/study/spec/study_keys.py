"""This module defines the keys of a study file, and words the mistakes in them.

The same classes give the JSON Schema.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import ErrorDetails

from markov_poisoning.errors import NO_VALUE, MistakeError, Where, suggest
from markov_poisoning.estimation.problem import MAX_DELTA, MAX_KNOTS, MIN_DELTA, MIN_KNOTS
from markov_poisoning.study.spec.estimator_keys import Estimators, Measures
from markov_poisoning.study.spec.key_types import (
    AS_NUMBER,
    AS_WHOLE,
    MAX_REPLICATES,
    Count,
    Keys,
    Name,
    Names,
    Number,
    Parameter,
    Positive,
    Probability,
    Range,
    RatioOrExact,
    Replicates,
    Sizes,
    described,
)
from markov_poisoning.study.spec.law_keys import LawKeys
from markov_poisoning.study.spec.process_keys import GoldKeys, PoisonKeys, RecordingKeys

MAX_TRAINING_SIZE = 20_000_000
MAX_FITS = 50_000_000

Knots = Annotated[int, Field(ge=MIN_KNOTS, le=MAX_KNOTS), AS_WHOLE]
SearchCap = Annotated[int, Field(ge=20, le=MAX_REPLICATES), AS_WHOLE]
Delta = Annotated[float, Field(ge=MIN_DELTA, lt=MAX_DELTA), AS_NUMBER]


class TrainingKeys(Keys):
    kind: Literal["pairs", "series", "exact", "none"] = described(
        "How F0 and G0 are known.", "pairs"
    )
    size_ratio: RatioOrExact = described("The training size N over n, or exact for its limit.", 2.0)
    replicates_per_sample: Count = described("The replicates that share one training sample.", 1)


class SharedKeys(Keys):
    """Keys that may stand at the top, or in a scenario."""

    replicates: Replicates = described("The replicates at each size, or a precision to reach.", 100)
    common_data: bool = described("Whether a sweep's levels share their random numbers.", False)
    sizes: Sizes | None = described("The lengths n of the series.")
    estimators: Estimators = described(
        "Built-in names, module:function, or entries in the long form.", ["integral", "sup"]
    )
    training: TrainingKeys = Field(default_factory=TrainingKeys, description="The clean data.")
    intervals: bool = described("Whether to compute intervals, and report their coverage.", False)
    decoding: bool = described(
        "Whether to label each value, and report the share mislabelled.", False
    )
    detection: bool = described(
        "Whether to report detection, F1 and the error of the repair.", False
    )
    poison_law: bool = described(
        "Whether to report the errors of the poison's cdf and density.", False
    )
    measures: Measures = described("Your own, as module:function or in the long form.", [])
    unidentified: bool = described(
        "Whether it is a control, which runs although LinInd fails.", False
    )
    as_fit: bool = described(
        "Whether to test for poison and weigh by quantiles, as fit does.", False
    )
    weight: Literal["uniform", "quantile"] = described("The contrasts' weight H.", "uniform")
    knots: Knots = described("H's knots an axis.", 128)
    delta: Delta = described("The contrasts search alpha and beta in [delta, 1 - delta].", 0.01)
    time_limit: Positive | None = described(
        "The seconds that one fit of your own estimator may take."
    )
    batch_size: Count | None = described("The replicates in a job. It never changes a result.")


class ScenarioKeys(SharedKeys):
    alpha: Annotated[float, Field(ge=0, lt=1), AS_NUMBER] = described("P(clean to poisoned).", ...)
    beta: Probability = described("P(poisoned to clean).", ...)
    gold: GoldKeys = described("The gold standard.", ...)
    poison: PoisonKeys | None = described("Its law or process, unless alpha is 0 or it sticks.")
    action: Literal["replace", "add", "offset", "stick", "insert"] = described(
        "What the poison does: replace each value by a draw, add a draw to each, offset a whole "
        "burst by one draw, stick at the last clean value, or insert labels while the gold "
        "standard waits.",
        "replace",
    )
    recording: RecordingKeys | None = described("How series and training data are recorded.")
    printed_as: str | None = described(
        "The published scenario to compare with, if not its namesake."
    )


class ExhibitKeys(Keys):
    scenarios: Names | None = described("The scenarios or sweeps to show; by default all.")
    estimators: Names | None = described("The estimators to show; by default all.")
    sizes: Sizes | None = described("The sizes to show; by default all.")
    caption: str = described("Text to put before the standard caption.", "")


class TableKeys(ExhibitKeys):
    kind: Literal[
        "summary",
        "bias_sd",
        "accuracy",
        "comparison",
        "covariance",
        "coverage",
        "decoding",
        "detection",
        "gain",
        "paired",
        "standard_errors",
        "time",
    ] = described("What the table shows.", ...)
    along: str | None = described("For paired: the swept key whose levels are compared.")
    rows: Names | None = described("For summary: the factors that run down the table.")
    columns: Names | None = described("For summary: the factors that run across it.")
    statistics: Names = described("For summary: the statistics to show.", ["bias", "sd", "rmse"])
    parameter: Parameter | None = described("Whose statistics; by default alpha's and beta's.")
    digits: Annotated[int, Field(ge=0, le=10), AS_WHOLE] = described("The decimals shown.", 3)


class FigureKeys(ExhibitKeys):
    kind: Literal[
        "model",
        "trajectory",
        "histograms",
        "bivariate",
        "poison_cdf",
        "poison_density",
        "cdf_process",
        "observed_cdf",
        "methods",
        "zip",
        "bias",
        "curve",
        "heatmap",
        "nested_loop",
    ] = described("What the figure shows.", ...)
    x: str | None = described("The swept key, or n, that runs across.")
    y: str | None = described("For heatmap: the swept key, or n, that runs upwards.")
    statistic: str = described("The column of the summary to draw.", "rmse")
    parameter: Parameter | None = described("Whose statistic; by default alpha's and beta's.")
    colour: str | None = described("For curve: the factor that has a line for each level.")
    panels: Names | None = described("The factors that make panels. The last runs across.")
    log: list[str] | str | None = described("For curve: the logarithmic axes, of x and y.")
    size: list[Number] | None = described("The width and the height, in inches.")


class SolveKeys(Keys):
    scenario: Names | None = described("The scenarios or sweeps to answer for; by default all.")
    estimator: Names | None = described("The estimators to answer for; by default all.")
    sizes: Sizes | None = described("The sizes to answer for; by default the scenario's.")
    vary: str = described("n, or the path of a key that can be swept, as in gold.phi.", ...)
    between: Range = described("The range to search, as in [500, 50000].", ...)
    statistic: str = described("The column of the summary, as in rmse.", ...)
    parameter: Parameter | None = described("Whose statistic.")
    target: Number = described("The value that the statistic should have.", ...)
    within: Probability = described(
        "The interval's half-width to reach, over the answer, or over the range if that is less.",
        0.1,
    )
    at_most: SearchCap = described("The cap on an answer's fits.", 10_000)


class PublishedKeys(Keys):
    figures: str | None = described("A CSV of scenario, n, estimator, parameter, bias, sd.")
    covariances: str | None = described("A CSV of scenario, n, var_alpha, cov, var_beta.")
    replicates: Count = described("The replicates behind each printed bias and sd.", 100)


class ReadingKeys(Keys):
    scenarios: Names = described("One scenario for each published one.", ...)
    estimators: dict[str, str] = described(
        "For a printed estimator, the one that stands for it.", {}
    )
    description: str = described("The reading, in a few words.", "")


class AuditKeys(Keys):
    study_size: Annotated[int, Field(ge=2), AS_WHOLE] = described(
        "A printed row's replicates.", 100
    )
    readings: Annotated[dict[Name, ReadingKeys], Field(min_length=1)] = described("In order.", ...)


class StudyKeys(SharedKeys):
    name: Name = described("The study's folder under results/ and figures/.", ...)
    description: str = described("The opening paragraph of the report.", "")
    seed: Annotated[int, Field(ge=0), AS_WHOLE] = described("The seed of every random stream.", ...)
    quick: bool = described("Whether to run a small trial, into NAME-quick.", False)
    # Scenarios are checked one by one, once their sweeps are expanded.
    scenarios: Annotated[dict[Name, dict[str, Any]], Field(min_length=1)] = described(
        "By name.", ...
    )
    titles: dict[str, str] = described("How a name is printed, in every table and figure.", {})
    tables: dict[Name, TableKeys] = described("The tables to make, by file name.", {})
    figures: dict[Name, FigureKeys] = described("The figures to make, by file name.", {})
    solve: dict[Name, SolveKeys] = described("The values to find, by name.", {})
    published: PublishedKeys | None = described("Printed figures to compare with.")
    audit: AuditKeys | None = described("Readings to hold the printed figures against.")


K = TypeVar("K", bound=BaseModel)

_REMEDIES = {
    "greater_than": "is out of range. Give a value above {gt:g}.",
    "greater_than_equal": "is out of range. Give at least {ge:,}.",
    "less_than": "is out of range. Give a value below {lt:g}.",
    "less_than_equal": "is beyond the limit. Give at most {le:,}.",
    "literal_error": "is not known. {choices}",
    "value_error": "{error}",
    "too_short": "is empty. Give at least one entry.",
    "too_long": "is too long. Give at most {max_length} entries.",
    "string_type": "must be one name or piece of text.",
    "list_type": "must be a list, as in [a, b].",
    **dict.fromkeys(["bool_parsing", "bool_type"], "must be true or false."),
    **dict.fromkeys(["dict_type", "model_type"], "must be keys and values, as in {{key: value}}."),
}


def validate(model: type[K], raw: Any, mistakes: list[MistakeError]) -> K | None:
    """Return `raw` as a `model`, or else add what is wrong to `mistakes` and return None."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        details = error.errors()
    found = [_mistake(model, detail) for detail in details]
    # A misspelt key is one mistake, though it is both unknown and missing.
    offered = {(each.where[:-1], each.remedy.rpartition("Did you mean ")[2]) for each in found}
    mistakes += [each for each in found if (each.where[:-1], f"{each.where[-1]!r}?") not in offered]
    return None


def _mistake(model: type[BaseModel], detail: ErrorDetails) -> MistakeError:
    """Return one of pydantic's errors in our own words, with its remedy."""
    where, value = tuple(key for key in detail["loc"] if key != "[key]"), detail["input"]
    if detail["type"] in ("missing", "extra_forbidden"):
        owner, key = _owner(model, where[:-1]), str(where[-1])
        if detail["type"] == "missing":
            about = owner.model_fields[key].description
            return MistakeError(where, NO_VALUE, f"is missing. Add it: {about}")
        if key.isdigit() and value is None:
            advice = "A comma ends a value: write 0.5, not 0,5, and 5000, not 5,000."
        elif ":" in key:
            advice = "Put a space after the colon."
        else:
            advice = suggest(key, owner.model_fields)
            if issubclass(owner, LawKeys):
                advice += "" if advice.endswith("?") else f" A shape goes in shape: {{{key}: …}}."
        return MistakeError(where, NO_VALUE, f"is not a known key. {advice}")

    context = detail.get("ctx", {})
    choices = str(context.get("expected", "")).replace(" or ", ", ").replace("'", "").split(", ")
    remedy = _REMEDIES.get(detail["type"], "is not valid here.")
    remedy = remedy.format(**context, choices=suggest(str(value), choices))
    if detail["type"] == "greater_than_equal" and "sizes" in where:
        remedy += " Write 1500, not 1,500."
    return MistakeError(where, value, remedy)


def _owner(model: type[BaseModel], where: Where) -> type[BaseModel]:
    """Return the model of the mapping at `where`."""
    keys = iter(where)
    for key in keys:
        model.model_rebuild()
        model, depth = next(_models_in(model.model_fields[str(key)].annotation))
        for _ in range(depth):
            next(keys)
    return model


def _models_in(annotation: Any) -> Iterator[tuple[type[BaseModel], int]]:
    """Yield the models in a type, each with the number of lists and dictionaries around it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, 0
    inside = getattr(annotation, "__origin__", None) in (list, dict)
    for argument in get_args(annotation):
        for model, depth in _models_in(argument):
            yield model, depth + inside
