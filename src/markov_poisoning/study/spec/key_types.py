"""This module defines the types of a study file's values, which arrive as typed text."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES
from markov_poisoning.errors import MistakeError, Where, suggest
from markov_poisoning.study.spec.design import Analysis, Precision, Renamed, TrainingPlan
from markov_poisoning.study.spec.measures import MEASURES, measure_of

MAX_REPLICATES = 1_000_000
MAX_SCENARIOS = 2000
MAX_BATCHES = 20_000  # each is three jobs
_FEWEST_SAMPLES = 10  # of training data in a pilot: the jackknife's error rests on their spread
NAME_PATTERN = r"^[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9_-])?$"


def _decimal(value: Any) -> Decimal:
    if isinstance(value, list):
        raise ValueError("cannot be a list. Give one number.")
    text = re.sub(r"^([-+]?)\.(?=inf|nan)", r"\1", str(value).lower())
    try:
        number = Decimal(text)
    except InvalidOperation:
        advice = " Write 5000, not 5,000, and 0.5, not 0,5." if "," in text else ""
        raise ValueError(f"is not a number.{advice or ' Give one such as 0.5 or 1e4.'}") from None
    if not number.is_finite() or number.copy_abs() > Decimal("1e100"):
        raise ValueError("is not finite, or beyond 1e100. Give an ordinary number.")
    return number


def _whole(value: Any) -> int:
    if (number := _decimal(value)) != number.to_integral_value():
        raise ValueError("is not a whole number. Round it.")
    return int(number)


def _name(value: str) -> str:
    if not re.fullmatch(NAME_PATTERN, value):
        raise ValueError(
            "cannot name a file. Use at most 64 letters, digits, '.', '_' and '-', start with a "
            "letter or digit, and do not end with '.'."
        )
    return value


def _distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("has a repeated entry. List each once.")
    return values


def _ratio(value: Any) -> float:
    if value == "exact":
        return math.inf
    if isinstance(value, str) and value.isalpha():
        raise ValueError("is not a number. Give one such as 0.5, or the word exact.")
    return float(_decimal(value))


def _range(value: Any) -> list[float]:
    """Return the two ends. One that is whole, and is written without a point, becomes an int."""
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("is not a range. Give its two ends, as in [500, 50000].")
    ends = [float(_decimal(end)) for end in value]
    low, high = (
        int(end) if end.is_integer() and "." not in str(text) else end
        for end, text in zip(ends, value, strict=True)
    )
    if low >= high:
        raise ValueError("is an empty range. Give the lower end first.")
    return [low, high]


AS_NUMBER = BeforeValidator(lambda value: float(_decimal(value)))
AS_WHOLE = BeforeValidator(_whole)
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | dict) else [value])
Number = Annotated[float, AS_NUMBER]
Positive = Annotated[float, Field(gt=0), AS_NUMBER]
RatioOrExact = Annotated[
    float, Field(gt=0), BeforeValidator(_ratio, json_schema_input_type=Positive | Literal["exact"])
]
Range = Annotated[list[int | float], BeforeValidator(_range)]
Probability = Annotated[float, Field(gt=0, lt=1), AS_NUMBER]
Count = Annotated[int, Field(ge=1, le=MAX_REPLICATES), AS_WHOLE]
Size = Annotated[int, Field(ge=MIN_VALUES, le=MAX_VALUES), AS_WHOLE]
Name = Annotated[str, AfterValidator(_name), Field(json_schema_extra={"pattern": NAME_PATTERN})]
Names = Annotated[
    list[str],
    Field(min_length=1),
    BeforeValidator(_AS_LIST.func, json_schema_input_type=str | list[str]),
    AfterValidator(_distinct),
]
Sizes = Annotated[list[Size], Field(min_length=1), _AS_LIST, AfterValidator(_distinct)]
Coefficients = Annotated[list[Number], Field(max_length=200), _AS_LIST]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


def described(description: str, default: Any = None) -> Any:
    """Return a field with this description, which the schema and the report both show."""
    return Field(default, description=description)


Parameter = Literal["alpha", "beta", "rate", "poison_coefficient"]


class PrecisionKeys(Keys):
    until: Annotated[dict[str, Positive], Field(min_length=1)] = described(
        "The Monte Carlo errors to reach, as in {bias_mcse: 0.002}.", ...
    )
    at_most: Count = described("The cap on the replicates at each size.", ...)
    at_least: Count = described("The replicates of the first round.", 100)


def _count_or_precision(value: Any) -> Any:
    """Return the value as one of the two. Only one is tried, so a mistake gets one message."""
    return TypeAdapter(PrecisionKeys if isinstance(value, dict) else Count).validate_python(value)


Replicates = Annotated[Count | PrecisionKeys, BeforeValidator(_count_or_precision)]


def build_replicates(
    keys: int | PrecisionKeys, analysis: Analysis, training: TrainingPlan
) -> tuple[int, Precision | None]:
    """Return the replicates of the first round, and any precision that later rounds aim at."""
    if isinstance(keys, int):
        return keys, None
    until = {}
    for name, error in keys.until.items():
        statistic = name.removesuffix("_mcse")
        require_statistic(name, [analysis], ("replicates", "until"), ending="_mcse")
        until[statistic] = error
    shared = training.replicates_per_sample
    pilot = keys.at_least
    if 1 < shared < keys.at_most:
        pilot = max(pilot, _FEWEST_SAMPLES * shared)
    return min(pilot, keys.at_most), Precision(until, keys.at_most)


def require_statistic(
    name: str, analyses: list[Analysis], where: Where, also: Iterable[str] = (), ending: str = ""
) -> None:
    """Refuse a statistic that is unknown, or that one of the `analyses` does not compute.

    Only a caller that allows counts `also` can do without a Monte Carlo error.
    """
    estimators = (each for analysis in analyses for each in analysis.estimators)
    further = [
        number for each in estimators if isinstance(each, Renamed) for number in each.returns
    ]
    measured = [
        {column for measure in analysis.measures for column in measure.returns}
        for analysis in analyses
    ]
    own = sorted(set().union(*measured))
    known = [each + ending for each in (*MEASURES, *also, *further, *own)]
    if name not in known:
        advice = "List the numbers of your own estimator or measure under its returns."
        remedy = f"is not a statistic of the summary. {suggest(name, known)} {advice}"
        raise MistakeError(where, name, remedy)
    statistic = name.removesuffix(ending)
    if statistic in own and not all(statistic in columns for columns in measured):
        remedy = "is not among the measures of every scenario here. Add it, or name the scenarios."
        raise MistakeError(where, name, remedy)
    if not (also or measure_of(statistic).has_error):
        remedy = "does not depend on the fits, and has no Monte Carlo error. Choose another."
        raise MistakeError(where, name, remedy)
    switch = measure_of(statistic).needs
    if switch and not all(getattr(analysis, switch) for analysis in analyses):
        raise MistakeError(where, name, f"is computed only with {switch}: true. Add that.")


def require_meaning_for_labels(names: Iterable[str], scenario: str, where: Where) -> None:
    """Refuse any of these statistics and parameters that a `scenario` of labels does not have."""
    for name in names:
        if name == "poison_coefficient" or not measure_of(name).for_labels:
            remedy = (
                f"has no meaning for labels, which the scenario {scenario} has. Choose another."
            )
            raise MistakeError(where, name, remedy)


def require_parameter(parameter: str, analyses: list[Analysis], where: Where) -> None:
    """Refuse a parameter that one of the `analyses` does not report."""
    for analysis in analyses:
        if parameter == "rate" and not analysis.intervals:
            raise MistakeError(where, parameter, "is reported only with intervals: true. Add that.")
        if parameter == "poison_coefficient" and "h4m" not in analysis.methods.values():
            raise MistakeError(where, parameter, "is estimated only by h4m. Add that estimator.")
