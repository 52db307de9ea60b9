"""The keys that name a statistic of the summary, and the precision that replicates may aim at."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter

from markov_poisoning.errors import suggest
from markov_poisoning.study.spec.design import Analysis, Precision, Renamed, TrainingPlan
from markov_poisoning.study.spec.key_types import Count, Keys, Positive, described
from markov_poisoning.study.spec.measures import MEASURES, measure_of
from markov_poisoning.study.spec.mistakes import MistakeError, Where

_FEWEST_SAMPLES = 10  # of training data in a pilot: the jackknife's error rests on their spread

Parameter = Literal["alpha", "beta", "rate", "poison_coefficient"]


class PrecisionKeys(Keys):
    until: Annotated[dict[str, Positive], Field(min_length=1)] = described(
        "The Monte Carlo errors to reach, as in {bias_mcse: 0.002}.", ...
    )
    at_most: Count = described("The cap on the replicates at each size.", ...)
    at_least: Count = described("The replicates of the first round.", 100)


def _count_or_precision(value: Any) -> Any:
    """Only one of the two is tried, so that a mistake gets one message."""
    return TypeAdapter(PrecisionKeys if isinstance(value, dict) else Count).validate_python(value)


Replicates = Annotated[Count | PrecisionKeys, BeforeValidator(_count_or_precision)]


def build_replicates(
    keys: int | PrecisionKeys, analysis: Analysis, training: TrainingPlan
) -> tuple[int, Precision | None]:
    """The replicates of the first round, and what later rounds aim at."""
    if isinstance(keys, int):
        return keys, None
    until = {}
    for name, error in keys.until.items():
        statistic = name.removesuffix("_mcse")
        require_statistic(name, [analysis], ("replicates", "until"), ending="_mcse")
        until[statistic] = error
    shared = training.replicates_per_sample
    pilot = max(keys.at_least, _FEWEST_SAMPLES * shared if 1 < shared < keys.at_most else 1)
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


def require_parameter(parameter: str, analyses: list[Analysis], where: Where) -> None:
    for analysis in analyses:
        if parameter == "rate" and not analysis.intervals:
            raise MistakeError(where, parameter, "is reported only with intervals: true. Add that.")
        if parameter == "poison_coefficient" and "h4m" not in analysis.methods.values():
            raise MistakeError(where, parameter, "is estimated only by h4m. Add that estimator.")
