"""The keys of a study file. The JSON Schema for editors is generated from these models."""

import re
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES

MAX_TRAINING_SIZE = 20_000_000
MAX_REPLICATES = 1_000_000
MAX_SCENARIOS = 2000
MAX_JOBS = 60_000
MAX_FITS = 50_000_000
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


_AS_NUMBER = BeforeValidator(lambda value: float(_decimal(value)))
_AS_WHOLE = BeforeValidator(_whole)
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | dict) else [value])
Number = Annotated[float, _AS_NUMBER]
Positive = Annotated[float, Field(gt=0), _AS_NUMBER]
Probability = Annotated[float, Field(gt=0, lt=1), _AS_NUMBER]
Count = Annotated[int, Field(ge=1, le=MAX_REPLICATES), _AS_WHOLE]
Size = Annotated[int, Field(ge=MIN_VALUES, le=MAX_VALUES), _AS_WHOLE]
Name = Annotated[str, AfterValidator(_name), Field(json_schema_extra={"pattern": NAME_PATTERN})]
Names = Annotated[list[str], Field(min_length=1), _AS_LIST, AfterValidator(_distinct)]
Sizes = Annotated[list[Size], Field(min_length=1), _AS_LIST, AfterValidator(_distinct)]
Coefficients = Annotated[list[Number], Field(max_length=200), _AS_LIST]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class LawKeys(Keys):
    distribution: str = _key("normal, mixture, resample or a name in scipy.stats.", "normal")
    shape: dict[str, Number] = _key("The shape parameters, by their names in scipy.", {})
    components: list["ComponentKeys"] | None = _key("For mixture: its laws, each with a weight.")
    file: str | None = _key("For resample: the file of values.")
    column: str | None = _key("For resample: the column's name, or its number from 1.")
    mean: Number | None = _key("The mean.")
    sd: Positive | None = _key("The standard deviation.")
    mean_ratio: Number | None = _key("The mean, over the gold standard's.")
    sd_ratio: Positive | None = _key("The standard deviation, over the gold standard's.")
    loc: Number | None = _key("A shift, in place of a mean.")
    scale: Positive | None = _key("A factor, in place of a standard deviation.")


class ComponentKeys(LawKeys):
    weight: Positive = _key("The component's share. Weights are scaled to sum to 1.", 1.0)


class GoldKeys(Keys):
    process: Literal["ar1", "arma", "custom"] = _key("The kind of process.", "ar1")
    phi: Number | None = _key("For ar1: the coefficient, between -1 and 1.")
    ar: Coefficients = _key("For arma: the autoregressive coefficients.", [])
    ma: Coefficients = _key("For arma: the moving-average coefficients.", [])
    noise: LawKeys | None = _key("For ar1 and arma: the noise, by default with mean 1 and sd 1.")
    function: str | None = _key("For custom: module:function. This runs your code.")
    arguments: dict[str, Any] = _key("For custom: keyword arguments of the function.", {})
    burn_in: Annotated[int, Field(ge=0, le=MAX_VALUES), _AS_WHOLE] = _key(
        "For custom: the values dropped from the start of each path.", 1000
    )
    memory: Count = _key("For custom: the steps after which values count as independent.", 50)


class TrainingKeys(Keys):
    kind: Literal["pairs", "series", "exact"] = _key("How F0 and G0 are known.", "pairs")
    size_ratio: Positive = _key("The training size N, over n.", 2.0)
    replicates_per_sample: Count = _key("The replicates that share one training sample.", 1)


class SharedKeys(Keys):
    """Keys that may stand at the top, or in a scenario."""

    replicates: Count = _key("The replicates at each size.", 100)
    sizes: Sizes | None = _key("The lengths n of the series.")
    estimators: Names = _key("Built-in names, or module:function.", ["integral", "sup"])
    training: TrainingKeys = Field(default_factory=TrainingKeys, description="The clean data.")
    intervals: bool = _key("Whether to compute intervals, and report their coverage.", False)
    decoding: bool = _key("Whether to label each value, and report the share mislabelled.", False)
    weight: Literal["uniform", "quantile"] = _key("The contrasts' weight H.", "uniform")
    knots: Annotated[int, Field(ge=8, le=1024), _AS_WHOLE] = _key("H's knots an axis.", 128)
    delta: Annotated[float, Field(ge=1e-6, lt=0.5), _AS_NUMBER] = _key(
        "The contrasts search alpha and beta in [delta, 1 - delta].", 0.01
    )
    batch_size: Count | None = _key("The replicates in a job. It never changes a result.")


class ScenarioKeys(SharedKeys):
    alpha: Probability = _key("P(clean to poisoned).", ...)
    beta: Probability = _key("P(poisoned to clean).", ...)
    gold: GoldKeys = _key("The gold standard.", ...)
    poison: LawKeys = _key("The poison's law.", ...)
    printed_as: str | None = _key("The published scenario to compare with, if not its namesake.")


class ExhibitKeys(Keys):
    scenarios: Names | None = _key("The scenarios or sweeps to show; by default all.")
    estimators: Names | None = _key("The estimators to show; by default all.")
    sizes: Sizes | None = _key("The sizes to show; by default all.")
    caption: str = _key("Text to put before the standard caption.", "")


class TableKeys(ExhibitKeys):
    kind: Literal[
        "bias_sd", "accuracy", "comparison", "covariance", "coverage", "decoding", "gain"
    ] = _key("What the table shows.", ...)


class FigureKeys(ExhibitKeys):
    kind: Literal[
        "model", "trajectory", "histograms", "bivariate", "poison_cdf", "observed_cdf", "methods"
    ] = _key("What the figure shows.", ...)


class PublishedKeys(Keys):
    figures: str | None = _key("A CSV of scenario, n, estimator, parameter, bias, sd.")
    covariances: str | None = _key("A CSV of scenario, n, var_alpha, cov, var_beta.")


class ReadingKeys(Keys):
    scenarios: Names = _key("One scenario for each published one.", ...)
    estimators: dict[str, str] = _key("For a printed estimator, the one that stands for it.", {})
    description: str = _key("The reading, in a few words.", "")


class AuditKeys(Keys):
    study_size: Annotated[int, Field(ge=2), _AS_WHOLE] = _key("A printed row's replicates.", 100)
    readings: Annotated[dict[Name, ReadingKeys], Field(min_length=1)] = _key("In order.", ...)


class StudyKeys(SharedKeys):
    name: Name = _key("The study's folder under results/ and figures/.", ...)
    description: str = _key("The opening paragraph of the report.", "")
    seed: Annotated[int, Field(ge=0), _AS_WHOLE] = _key("The seed of every random stream.", ...)
    # Scenarios are checked one by one, once their sweeps are expanded.
    scenarios: Annotated[dict[Name, dict[str, Any]], Field(min_length=1)] = _key("By name.", ...)
    tables: dict[Name, TableKeys] = _key("The tables to make, by file name.", {})
    figures: dict[Name, FigureKeys] = _key("The figures to make, by file name.", {})
    published: PublishedKeys | None = _key("Printed figures to compare with.")
    audit: AuditKeys | None = _key("Readings to hold the printed figures against.")
