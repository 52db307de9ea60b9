"""These classes hold a checked study, with every default, sweep and ratio resolved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from markov_poisoning.codec import Codec
from markov_poisoning.estimation.problem import Options
from markov_poisoning.model.poisoning import Model
from markov_poisoning.study.spec.label_model import LabelledModel
from markov_poisoning.study.spec.user_supplied import UserFunction

Point = dict[str, float | str]  # the level of each key, by its path
EXACT = "exact"  # the level of size_ratio that stands for its limit
_DIGITS = 4  # of a value that `solve` tries


def label_of(level: float | str) -> str:
    """Return the level as text."""
    return level if isinstance(level, str) else f"{level:.12g}"


@dataclass(frozen=True)
class TrainingPlan:
    kind: str
    size_ratio: float  # 0 where there is no sample
    replicates_per_sample: int

    def size(self, n: int) -> int:
        """Return the size N of the training sample for a series of n values."""
        return round(self.size_ratio * n)

    def sample_of(self, replicate: int) -> int:
        """Return the number of the replicate's training sample. Both count from 1."""
        return (replicate - 1) // self.replicates_per_sample + 1

    def __str__(self) -> str:
        size = f", N = {self.size_ratio:g}n" if self.size_ratio else ""
        shared = self.replicates_per_sample
        return self.kind + size + (f", shared by {shared:,}" if shared > 1 else "")


@dataclass(frozen=True)
class Renamed:
    """This is an estimator under a name, or with arguments, that the study gave it."""

    name: str
    method: str | UserFunction
    arguments: dict[str, Any] = field(default_factory=dict, hash=False)
    family: str = ""  # its name in the study file, which the members of a sweep share
    swept: Point = field(default_factory=dict, hash=False)
    returns: tuple[str, ...] = ()  # the further numbers that the study file may ask about

    def __str__(self) -> str:
        return self.name


Estimator = str | UserFunction | Renamed  # its `str` is its name in the results


def method_of(estimator: Estimator) -> str | UserFunction:
    """Return the built-in method or the user's function that the estimator runs."""
    return estimator.method if isinstance(estimator, Renamed) else estimator


@dataclass(frozen=True)
class OwnMeasure:
    """This is a user's `function(fit, truth, **arguments)`, which returns one or more numbers."""

    name: str
    function: UserFunction
    arguments: dict[str, Any] = field(default_factory=dict, hash=False)
    returns: tuple[str, ...] = ()  # its columns that the study file may ask about


@dataclass(frozen=True)
class Analysis:
    """This says what is done with each replicate."""

    estimators: tuple[Estimator, ...]
    options: Options
    intervals: bool
    decoding: bool
    detection: bool = False
    time_limit: float | None = None  # in seconds, for one fit of a user's estimator
    poison_law: bool = False
    measures: tuple[OwnMeasure, ...] = ()

    @property
    def needs_truth(self) -> bool:
        """Return whether fits are held against more of the truth than its parameters."""
        return self.decoding or self.detection or self.poison_law or bool(self.measures)

    @property
    def methods(self) -> dict[str, str | UserFunction]:
        """Return the method or the function that each estimator's name stands for."""
        return {str(each): method_of(each) for each in self.estimators}


@dataclass(frozen=True)
class Precision:
    until: dict[str, float]  # for each statistic, the Monte Carlo error to reach
    at_most: int


@dataclass(frozen=True)
class Setting:
    """This is one key of the study file, as the report describes it."""

    path: str  # as in gold.phi
    value: str  # empty if it only holds other keys
    meaning: str


@dataclass(frozen=True)
class Scenario:
    name: str
    seed: int
    model: Model
    training: TrainingPlan
    analysis: Analysis
    sizes: tuple[int, ...]
    replicates: int  # of the first round, if there is a `precision`
    batch_size: int | None
    printed_as: str
    family: str  # its name in the study file, which the members of a sweep share
    swept: Point
    stated: tuple[Setting, ...] = ()
    levels: Point = field(default_factory=dict)  # of the keys that any scenario sweeps, if given
    common_data: bool = False
    precision: Precision | None = None
    unidentified: bool = False  # whether it is a control, which may break LinInd

    @property
    def estimators(self) -> tuple[str, ...]:
        return tuple(str(estimator) for estimator in self.analysis.estimators)

    @property
    def methods(self) -> dict[str, str | UserFunction]:
        return self.analysis.methods

    @property
    def has_labels(self) -> bool:
        return isinstance(self.model, LabelledModel)

    @property
    def most_replicates(self) -> int:
        return self.precision.at_most if self.precision else self.replicates

    @property
    def variants(self) -> dict[str, Renamed]:
        """Return the estimators that are members of a sweep of arguments, by name."""
        renamed = (each for each in self.analysis.estimators if isinstance(each, Renamed))
        return {each.name: each for each in renamed if each.swept}

    def levels_of(self, estimator: str) -> Point:
        """Return the levels of the swept keys, and of the estimator's swept arguments."""
        return self.levels | (self.variants[estimator].swept if estimator in self.variants else {})

    @property
    def has_one_training_sample(self) -> bool:
        """Return whether all replicates share one, so that their errors are mostly its own."""
        return 1 < self.most_replicates <= self.training.replicates_per_sample


def level_types(scenarios: Iterable[Scenario]) -> dict[str, type]:
    """Return each swept key, with `float` if all its levels are numbers, and otherwise `str`."""
    points = [each.levels_of(name) for each in scenarios for name in each.estimators]
    texts = {path for point in points for path, level in point.items() if isinstance(level, str)}
    return {path: str if path in texts else float for point in points for path in point}


@dataclass(frozen=True)
class Question:
    """It asks at which value of one key a statistic meets its target."""

    name: str
    entry: str  # its name under `solve`, which several questions may share
    scenario: Scenario  # with one estimator and one size
    estimator: str
    keys: dict[str, Any]  # the scenario as the file gives it, to be built again at other values
    folders: tuple[str, ...]
    vary: str
    between: tuple[float, float]
    whole: bool  # whether the key takes only whole numbers
    statistic: str
    parameter: str
    target: float
    within: float
    at_most: int
    first: tuple[Scenario, ...] = ()  # the probes of the first round

    @property
    def on_log_scale(self) -> bool:
        return self.between[0] > 0

    def position_of(self, value: float) -> float:
        """Return the value's position on the axis that is searched."""
        return math.log(value) if self.on_log_scale else value

    def exact_value_at(self, position: float) -> float:
        return math.exp(position) if self.on_log_scale else position

    def nearest_to(self, value: float) -> float:
        """Return the nearest value that can be tried. It is short, as it names files and seeds."""
        short = float(f"{value:.{_DIGITS}g}")
        if self.whole:
            short = round(short)
        low, high = self.between
        return float(min(max(short, low), high))

    def value_at(self, position: float) -> float:
        return self.nearest_to(self.exact_value_at(position))

    def probe_name(self, value: float) -> str:
        return f"{self.name}@{value:.12g}"  # no scenario's name has an @

    def value_probed_by(self, scenario: str) -> float | None:
        """Return the value that the scenario tries, or None if it is no probe of this question."""
        name, _, value = scenario.partition("@")
        return float(value) if value and name == self.name else None

    @property
    def tolerance(self) -> float:
        """Return the half-width that the interval must reach, on the axis that is searched."""
        low, high = map(self.position_of, self.between)
        half_range = (high - low) / 2
        # On a log scale, a half-width is a share of the answer itself.
        return self.within * (min(half_range, 1) if self.on_log_scale else half_range)


@dataclass(frozen=True)
class Exhibit:
    """An exhibit is one table or figure."""

    name: str
    kind: str
    scenarios: tuple[Scenario, ...] = ()
    estimators: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()  # empty for all of each scenario's
    caption: str = ""
    parameter: str = ""  # the swept key that it runs along
    second_key: str = ""  # up the side of a heat map
    statistic: str = ""
    estimands: tuple[str, ...] = ()  # whose statistic is shown
    questions: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict, hash=False)  # further keys of its kind

    @property
    def has_only_labels(self) -> bool:
        """Return whether it can leave out what only numbers have, such as a band for a cdf."""
        return all(scenario.has_labels for scenario in self.scenarios)

    def sizes_of(self, scenario: Scenario) -> list[int]:
        return [n for n in scenario.sizes if n in self.sizes or not self.sizes]

    def estimators_of(self, scenario: Scenario) -> list[str]:
        return [name for name in self.estimators if name in scenario.estimators]


@dataclass(frozen=True)
class Reading:
    """A reading is one guess at how the printed tables were made."""

    name: str
    scenarios: tuple[Scenario, ...]
    estimators: dict[str, str]  # for a printed column, the estimator that stands for it
    description: str


@dataclass(frozen=True)
class Audit:
    study_size: int
    readings: tuple[Reading, ...]


@dataclass(frozen=True)
class PrintedFigure:
    scenario: str
    n: int
    estimator: str
    parameter: str
    bias: float
    sd: float


@dataclass(frozen=True)
class PrintedCovariance:
    scenario: str
    n: int
    var_alpha: float
    cov: float
    var_beta: float


@dataclass(frozen=True)
class Published:
    figures: tuple[PrintedFigure, ...] = ()
    covariances: tuple[PrintedCovariance, ...] = ()
    replicates: int = 100  # behind each of the `figures`


@dataclass(frozen=True)
class Study:
    name: str
    description: str
    seed: int
    scenarios: tuple[Scenario, ...]
    tables: tuple[Exhibit, ...]
    figures: tuple[Exhibit, ...]
    published: Published
    audit: Audit | None
    overrides: dict[str, Any]  # what the command line laid over the study file
    quick: bool  # whether it is a trial
    docstrings: dict[str, str]  # of users' estimators. No batch holds them, so an edit refits none
    questions: tuple[Question, ...] = ()
    titles: dict[str, str] = field(default_factory=dict)  # how each name is printed

    @property
    def has_rounds(self) -> bool:
        """Return whether what is fitted next depends on what has been fitted."""
        return bool(self.questions) or any(each.precision for each in self.scenarios)

    @property
    def results_folder(self) -> str:
        return f"results/{self.name}"

    @property
    def figures_folder(self) -> str:
        return f"figures/{self.name}"

    def settings(self) -> dict[str, Any]:
        """Return all that was resolved, as plain data. Exhibits refer to scenarios by name."""

        plain = Codec().encode

        def by_name(part: Exhibit | Reading) -> dict[str, Any]:
            names = [scenario.name for scenario in part.scenarios]
            return plain(replace(part, scenarios=())) | {"scenarios": names}

        settings = plain(replace(self, tables=(), figures=(), audit=None))
        settings["tables"] = [*map(by_name, self.tables)]
        settings["figures"] = [*map(by_name, self.figures)]
        if self.audit:
            readings = [*map(by_name, self.audit.readings)]
            settings["audit"] = {"study_size": self.audit.study_size, "readings": readings}
        settings["questions"] = [plain(replace(each, first=())) for each in self.questions]
        return settings
