"""A checked study, with every default, sweep and ratio resolved."""

from dataclasses import dataclass, replace
from typing import Any

from markov_poisoning.estimation.problem import Options
from markov_poisoning.model.poisoning import Model
from markov_poisoning.study.spec.codec import plain
from markov_poisoning.study.spec.user_supplied import UserFunction


@dataclass(frozen=True)
class TrainingPlan:
    kind: str
    size_ratio: float  # 0 where there is no sample
    replicates_per_sample: int

    def size(self, n: int) -> int:
        return round(self.size_ratio * n)

    def sample_of(self, replicate: int) -> int:
        """Replicates and training samples both count from 1."""
        return (replicate - 1) // self.replicates_per_sample + 1

    def __str__(self) -> str:
        size = f", N = {self.size_ratio:g}n" if self.size_ratio else ""
        shared = self.replicates_per_sample
        return self.kind + size + (f", shared by {shared:,}" if shared > 1 else "")


@dataclass(frozen=True)
class Renamed:
    """An estimator under a name that the study gave it."""

    name: str
    method: str | UserFunction

    def __str__(self) -> str:
        return self.name


Estimator = str | UserFunction | Renamed  # its `str` is its name in the results


def method_of(estimator: Estimator) -> str | UserFunction:
    return estimator.method if isinstance(estimator, Renamed) else estimator


@dataclass(frozen=True)
class Analysis:
    """What is done with each replicate."""

    estimators: tuple[Estimator, ...]
    options: Options
    intervals: bool
    decoding: bool
    detection: bool = False
    time_limit: float | None = None  # in seconds, for one fit of a user's estimator


@dataclass(frozen=True)
class Setting:
    """A key of the study file, in words."""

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
    replicates: int
    batch_size: int | None
    printed_as: str
    family: str  # its name in the study file, which the members of a sweep share
    swept: dict[str, float | str]
    stated: tuple[Setting, ...] = ()

    @property
    def estimators(self) -> tuple[str, ...]:
        return tuple(str(estimator) for estimator in self.analysis.estimators)

    @property
    def methods(self) -> dict[str, str | UserFunction]:
        """What each name in `estimators` stands for."""
        return {str(each): method_of(each) for each in self.analysis.estimators}

    @property
    def has_one_training_sample(self) -> bool:
        """Whether all replicates share it, so that their errors are mostly its own."""
        return 1 < self.replicates <= self.training.replicates_per_sample


@dataclass(frozen=True)
class Exhibit:
    """One table or figure."""

    name: str
    kind: str
    scenarios: tuple[Scenario, ...] = ()
    estimators: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()  # empty for all of each scenario's
    caption: str = ""
    parameter: str = ""  # the swept key, for a figure of a sweep

    def sizes_of(self, scenario: Scenario) -> list[int]:
        return [n for n in scenario.sizes if n in self.sizes or not self.sizes]

    def estimators_of(self, scenario: Scenario) -> list[str]:
        return [name for name in self.estimators if name in scenario.estimators]


@dataclass(frozen=True)
class Reading:
    """One guess at how the printed tables were made."""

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

    @property
    def results_folder(self) -> str:
        return f"results/{self.name}"

    @property
    def figures_folder(self) -> str:
        return f"figures/{self.name}"

    def settings(self) -> dict[str, Any]:
        """Everything that was resolved, as plain data. Exhibits refer to scenarios by name."""

        def by_name(part: Exhibit | Reading) -> dict[str, Any]:
            names = [scenario.name for scenario in part.scenarios]
            return plain(replace(part, scenarios=())) | {"scenarios": names}

        settings = plain(replace(self, tables=(), figures=(), audit=None))
        settings["tables"] = [*map(by_name, self.tables)]
        settings["figures"] = [*map(by_name, self.figures)]
        if self.audit:
            readings = [*map(by_name, self.audit.readings)]
            settings["audit"] = {"study_size": self.audit.study_size, "readings": readings}
        return settings
