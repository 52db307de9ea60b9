"""This module lays a study out as files and jobs, for the Snakefile.

A batch's file name holds a digest of all that decides its content: settings, data, our code and
the numerical libraries. Where that cannot be known ahead, the file's own `Record` tells whether
it is outdated, and the next attempt gets a new name. So a finished batch is reused exactly when
it is still right, with or without Snakemake's own records.

A precision or a question adds batches in rounds. A round's file lists them, and is named by a
digest of the batches that it was decided from.

All other outputs have fixed names, and Snakemake does not remake such a file just because one of
its inputs is missing. So they descend from the request, a file that is written anew whenever the
outputs on disk are not this plan's.
"""

import json
import math
import pickle
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from itertools import count, groupby, islice
from pathlib import Path
from typing import Any

from markov_poisoning.codec import content_digest
from markov_poisoning.errors import InputError
from markov_poisoning.fingerprint import code_digest, digest, files_digest
from markov_poisoning.storage import FORMAT_VERSION, atomic, write_text
from markov_poisoning.study.run.batches import Batch, batches_of
from markov_poisoning.study.run.linind import linind
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.spec.design import Exhibit, Scenario, Study
from markov_poisoning.study.spec.key_types import MAX_BATCHES
from markov_poisoning.study.spec.label_model import LabelledModel

_FIGURES_A_JOB = 8  # importing matplotlib costs as much as drawing three
_FIGURES_A_TARGET = 6  # in a rule such as `draw_histograms`
_WITHOUT_ESTIMATES = ("model", "trajectory", "observed_cdf")
_WITH_THEORY = ("covariance", "bivariate")
_SOLVED = ("solutions", "probes")
_JOB = "markov_poisoning.study.run.job"
_BAYES = "markov_poisoning.study.run.bayes"
_LABELLED = "markov_poisoning.study.run.labelled"
_LABELS = "markov_poisoning.labels"


@dataclass(frozen=True)
class FigureJob:
    name: str
    figures: tuple[Exhibit, ...]
    inputs: dict[str, Any]


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results, self.figures = study.results_folder, study.figures_folder
        self.logs = f"logs/{study.name}"
        self.estimates = f"{self.results}/estimates.parquet"
        self.summary = f"{self.results}/summary.csv"
        self.agreement = [f"{self.results}/agreement.csv"] if study.audit else []
        self.solutions = [f"{self.results}/{name}.csv" for name in _SOLVED if study.questions]

        self.batches: dict[str, Batch] = {}
        self.priorities: dict[str, int] = {}
        fixed = self._add(
            batch for each in study.scenarios if not each.precision for batch in batches_of(each)
        )
        probes = (probe for question in study.questions for probe in question.first)
        pilots = (*(each for each in study.scenarios if each.precision), *probes)
        self._pilots = self._add(batch for each in pilots for batch in batches_of(each))
        self._first_round = [*fixed, *self._pilots]
        self.current = self._first_round  # the batches of all the rounds so far
        self.evidence: dict[str, list[str]] = {}  # the batches that each round is decided from
        self.scenarios = {scenario.name: scenario for scenario in study.scenarios}
        design = content_digest(study.settings(), list(self.batches))
        self.manifest = f"{self.results}/batches/manifest.{design}.txt"
        # Named by the design, so that a dry run of an edited study cannot change a running one.
        self.file = f".snakemake/plans/{study.name}.{design}.pickle"
        self.request = f".snakemake/plans/{study.name}.{design}.request"
        # It lists what the rounds made, once the last of them is over.
        self.rounds = f"{self.results}/batches/rounds.{design}.txt"

    @cached_property
    def linind(self) -> dict[str, float]:
        """Return each scenario's `linind`. It is computed before the run, and then saved."""
        scenarios = self.scenarios.items()
        return {name: linind(each.model, each.analysis.options.weight) for name, each in scenarios}

    def save(self) -> None:
        """Save the plan for this run's jobs, as it is too long for a command line.

        No later run reads it.
        """
        with atomic(self.file) as partial:
            partial.write_bytes(pickle.dumps(self))

    @staticmethod
    def load(file: str) -> "Plan":
        """Return the saved plan, with the rounds that have been decided since."""
        plan = pickle.loads(Path(file).read_bytes())
        plan.follow_rounds()
        return plan

    def request_outputs_if_stale(self) -> None:
        """Make any target out of date, unless this design and these rounds were the last to run."""
        rounds = Path(self.rounds)
        rounds_are_stale = rounds.exists() and rounds.read_text("utf-8") != self._made_by_rounds()
        other_design = not Path(self.manifest).exists()
        if rounds_are_stale or other_design or not Path(self.request).exists():
            # The text must change too, or Snakemake would see the same checksum and do nothing.
            write_text(self.request, uuid.uuid4().hex)
        if rounds_are_stale:
            rounds.unlink()

    def record_rounds(self) -> None:
        """Write the list of the files that the rounds made."""
        write_text(self.rounds, self._made_by_rounds())

    def _made_by_rounds(self) -> str:
        files = [*map(self.round_file, self.evidence), *self.batch_files]
        return "".join(f"{file}\n" for file in files if Path(file).exists())

    def all_fits(self) -> list[str]:
        """Return the inputs of a job that reads the batches. Further rounds do not change them."""
        rounds = [self.rounds] if self.study.has_rounds else []
        return [self.request, self.manifest, *map(self.batch_file, self._first_round), *rounds]

    def _add(self, batches: Iterable[Batch]) -> list[str]:
        """Add the batches to the plan, and return their names."""
        limited = islice(batches, MAX_BATCHES + 1)
        named = {self._latest_attempt(_name_of(batch)): batch for batch in limited}
        self.batches = self.batches | named  # a new dictionary, as the console may be reading it
        if len(self.batches) > MAX_BATCHES:
            raise InputError(
                f"The study needs too many jobs: the limit is {3 * MAX_BATCHES:,}. Lower "
                "replicates, raise batch_size, or split the study."
            )
        # The longest first, so that the last jobs to run are short ones. A batch's three jobs
        # share a priority, so that few intermediate files exist at once.
        shortest_first = sorted(named, key=lambda name: named[name].seconds)
        self.priorities |= {name: 2 + rank for rank, name in enumerate(shortest_first)}
        return list(named)

    def follow_rounds(self, wait_for: Callable[[str], Any] = lambda name: None) -> list[str]:
        """Take in the rounds that have been decided, and return the files of all the batches."""
        evidence = self._pilots
        for number in count(1) if evidence else ():
            name = f"{number}.{digest(self._aims, *evidence)}"
            self.evidence[name] = evidence
            wait_for(name)
            path = Path(self.round_file(name))
            if not (listed := json.loads(path.read_bytes()) if path.exists() else []):
                break
            evidence = [*evidence, *self._add(map(Batch.decoded, listed))]
        self.current = list(dict.fromkeys([*self._first_round, *evidence]))
        return self.batch_files

    @cached_property
    def _aims(self) -> str:
        """Return a digest of what the rounds aim at, and of the code that decides them."""
        precisions = [(each.name, each.precision) for each in self.study.scenarios]
        return content_digest(precisions, self.study.questions, self.code_of("study"))

    @property
    def batch_files(self) -> list[str]:
        return list(map(self.batch_file, self.current))

    def round_file(self, name: str) -> str:
        return f"{self.results}/batches/round.{name}.json"

    def batch_file(self, name: str) -> str:
        return f"{self.results}/batches/{name}.parquet"

    def fit_log(self, name: str) -> str:
        return f"{self.logs}/fit/{name}.log"

    def _latest_attempt(self, name: str) -> str:
        """Return the name of the first attempt that is still right, or is yet to be made."""
        attempt, number = name, 1
        while Path(path := self.batch_file(attempt)).exists() and Record.of(path).outdated():
            number += 1
            attempt = f"{name}-{number}"
        return attempt

    @staticmethod
    @cache
    def code_of(*packages: str) -> str:
        """Return a digest of these subpackages' files, for the jobs that are cheap to redo."""
        return digest(*(files_digest(Path(__file__).parents[2] / each) for each in packages))

    def table_files(self) -> list[str]:
        return [
            f"{self.results}/tables/{table.name}.{form}"
            for table in self.study.tables
            for form in ("md", "tex")
        ]

    def figure_files(self, form: str) -> list[str]:
        return [f"{self.figures}/{figure.name}.{form}" for figure in self.study.figures]

    def exhibit_files(self) -> list[str]:
        drawn = [*self.figure_files("png"), *self.figure_files("pdf")]
        return [*self.table_files(), *drawn, *self.agreement, *self.solutions]

    def listed_files(self) -> list[str]:
        """Return the files that the manifest lists."""
        return self.exhibit_files() + self.theory_files(self.study.tables + self.study.figures)

    def theory_files(self, exhibits: tuple[Exhibit, ...]) -> list[str]:
        """Return the files of the limit theory that these tables or figures need."""
        needed = {
            scenario.name: self._theory_digest(scenario)
            for exhibit in exhibits
            if exhibit.kind in _WITH_THEORY
            for scenario in exhibit.scenarios
        }
        return [f"{self.results}/theory/{name}/{content}.json" for name, content in needed.items()]

    def inputs_of(self, exhibits: tuple[Exhibit, ...]) -> dict[str, Any]:
        """Return the files that these tables or figures are made from."""
        if all(exhibit.kind in _WITHOUT_ESTIMATES for exhibit in exhibits):
            return {"manifest": self.manifest}
        return {
            "manifest": self.manifest,
            "estimates": self.estimates,
            "summary": self.summary,
            "agreement": self.agreement,
            "solutions": self.solutions,
            "theory": self.theory_files(exhibits),
        }

    def figure_jobs(self) -> Iterator[FigureJob]:
        """Yield a few jobs that share the figures. Those of the data need not wait for fits."""
        early = [each for each in self.study.figures if each.kind in _WITHOUT_ESTIMATES]
        late = [each for each in self.study.figures if each.kind not in _WITHOUT_ESTIMATES]
        for name, figures, least in (("data", early, 1), ("estimates", late, 2)):
            jobs = min(len(figures), max(least, math.ceil(len(figures) / _FIGURES_A_JOB)))
            for index in range(jobs):
                hand = tuple(figures[index::jobs])
                yield FigureJob(f"figures_of_{name}_{index + 1}", hand, self.inputs_of(hand))

    def figure_targets(self) -> dict[str, list[str]]:
        """Return the files behind the targets `draw_histograms`, `draw_histograms_2` and so on.

        The figures of one target have the same kind and caption.
        """
        targets, counts = {}, Counter[str]()
        for (kind, _), run in groupby(self.study.figures, lambda each: (each.kind, each.caption)):
            files = [f"{self.figures}/{figure.name}.pdf" for figure in run]
            for start in range(0, len(files), _FIGURES_A_TARGET):
                counts[kind] += 1
                name = f"draw_{kind}" + (f"_{counts[kind]}" if counts[kind] > 1 else "")
                targets[name] = files[start : start + _FIGURES_A_TARGET]
        return targets

    def _theory_digest(self, scenario: Scenario) -> str:
        parts = (scenario.seed, scenario.model, scenario.training, scenario.analysis.options)
        # A user's process may have changed in ways that only the batches have noticed.
        batches = self.batches.items()
        own = [name for name, b in batches if b.cell.scenario == scenario.name and b.own_functions]
        return content_digest(_code(("markov_poisoning.study.analysis.theory",)), *parts, own)

    def summary_mem_mb(self) -> int:
        """Return the memory for a job that holds a scenario's estimates and one replicate."""
        most_rows = 0
        for scenario in self.study.scenarios:
            fits = scenario.most_replicates * len(scenario.estimators) * len(scenario.sizes)
            most_rows = max(most_rows, fits + max(scenario.sizes))
        return 1000 + most_rows // 2000


def _name_of(batch: Batch) -> str:
    """Return the batch's path, which ends in a digest of its design and its code."""
    content = digest(batch.encoded, _code(_modules_of(batch)))
    label = f"{batch.family}.{batch.first}-{batch.last}"
    return f"{batch.cell.scenario}/n{batch.cell.n}/{label}.{content}"


def _modules_of(batch: Batch) -> tuple[str, ...]:
    """Return the modules that the batch's jobs start from, or load only for this kind of batch."""
    if isinstance(batch.cell.model, LabelledModel):
        # These two are what `estimate_labels` loads by name.
        estimators = ("pairs" if each.needs_training else "likelihood" for each in batch.built_in)
        return (_JOB, _LABELLED, *(f"{_LABELS}.{name}" for name in estimators))
    bayes = [_BAYES] if batch.analysis.decoding else []
    return (_JOB, *(method.module for method in batch.built_in), *bayes)


@cache
def _code(modules: tuple[str, ...]) -> str:
    """Return a digest of these modules, of those that they use, and of the numerical libraries."""
    skip: tuple[str, ...] = ("markov_poisoning.files",)  # a data file is known by its values
    if _BAYES not in modules:
        skip += (_BAYES,)
    if _LABELLED not in modules:
        skip += (_LABELLED, _LABELS)
    libraries = (version(name) for name in ("numpy", "scipy"))
    return digest(code_digest(modules, skip=skip), str(FORMAT_VERSION), *libraries)
