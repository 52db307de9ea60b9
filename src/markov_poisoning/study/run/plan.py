"""A study as files and jobs, for the Snakefile.

A batch's file name holds a digest of all that decides its content: settings, data, code and
the numerical libraries. So a finished batch is reused exactly when it is still right, and one
of an older design can never be mistaken for it, with or without Snakemake's own records.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.storage import FORMAT_VERSION
from markov_poisoning.study.run.batches import Batch, batches_of
from markov_poisoning.study.spec.codec import design_digest
from markov_poisoning.study.spec.design import Exhibit, Scenario, Study
from markov_poisoning.study.spec.fingerprint import code_digest, digest, files_digest
from markov_poisoning.study.spec.load import default_study_file, load_study

_MAX_BATCHES = 20_000
_FIGURES_A_JOB = 6  # importing matplotlib costs as much as drawing two or three
_WITHOUT_ESTIMATES = ("model", "trajectory", "observed_cdf")
_WITH_THEORY = ("covariance", "bivariate")
_BAYES = "markov_poisoning.study.run.bayes"


@dataclass(frozen=True)
class FigureJob:
    name: str
    figures: tuple[Exhibit, ...]
    inputs: dict[str, Any]


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results, self.figures = f"results/{study.name}", f"figures/{study.name}"
        self.logs = f"logs/{study.name}"
        self.estimates = f"{self.results}/estimates.parquet"
        self.summary = f"{self.results}/summary.csv"
        self.agreement = [f"{self.results}/agreement.csv"] if study.audit else []

        self.batches = dict(islice(_named_batches(study), _MAX_BATCHES + 1))
        if len(self.batches) > _MAX_BATCHES:
            raise InputError(
                f"The study needs too many jobs: the limit is {3 * _MAX_BATCHES:,}. Lower "
                "replicates, raise batch_size, or split the study."
            )
        # The longest first, so that the last jobs to run are short ones. A batch's three jobs
        # share a priority, so that few intermediate files exist at once.
        by_work = sorted(self.batches, key=lambda name: self.batches[name].seconds)
        self.priorities = {name: rank for rank, name in enumerate(by_work, start=2)}
        self.batch_files = [f"{self.results}/batches/{name}.parquet" for name in self.batches]
        self.scenarios = {scenario.name: scenario for scenario in study.scenarios}
        design = design_digest(study.settings(), list(self.batches))
        self.manifest = f"{self.results}/batches/manifest.{design}.txt"

    @classmethod
    def for_workflow(cls, workflow: Any) -> "Plan":
        """The plan for the study that Snakemake was asked for. Mistakes end the run.

        The files are read again here: Snakemake's `config` has already lost repeated keys.
        """
        settings = workflow.config_settings
        paths = settings.configfiles or [default_study_file(Path(workflow.basedir))]
        try:
            return cls(load_study(paths, settings.config))
        except InputError as error:
            print(error, file=sys.stderr)
            raise SystemExit(2) from None

    @staticmethod
    @cache
    def code_of(*packages: str) -> str:
        """A digest of subpackages' files, for the jobs that are cheap to redo."""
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
        return [*self.table_files(), *drawn, *self.agreement]

    def theory_files(self, exhibits: tuple[Exhibit, ...]) -> list[str]:
        needed = {
            scenario.name: _theory_digest(scenario)
            for exhibit in exhibits
            if exhibit.kind in _WITH_THEORY
            for scenario in exhibit.scenarios
        }
        return [f"{self.results}/theory/{name}/{content}.json" for name, content in needed.items()]

    def inputs_of(self, exhibits: tuple[Exhibit, ...]) -> dict[str, Any]:
        """The files that these tables or figures are made from."""
        if all(exhibit.kind in _WITHOUT_ESTIMATES for exhibit in exhibits):
            return {"manifest": self.manifest}
        return {
            "manifest": self.manifest,
            "estimates": self.estimates,
            "summary": self.summary,
            "agreement": self.agreement,
            "theory": self.theory_files(exhibits),
        }

    def figure_jobs(self) -> Iterator[FigureJob]:
        """Figures of one kind and caption are drawn a few to a job."""
        counts: dict[str, int] = {}
        for (kind, _), run in groupby(self.study.figures, lambda each: (each.kind, each.caption)):
            alike = tuple(run)
            for start in range(0, len(alike), _FIGURES_A_JOB):
                figures = alike[start : start + _FIGURES_A_JOB]
                counts[kind] = counts.get(kind, 0) + 1
                name = f"draw_{kind}" + (f"_{counts[kind]}" if counts[kind] > 1 else "")
                yield FigureJob(name, figures, self.inputs_of(figures))

    def summary_mem_mb(self) -> int:
        """For jobs that hold the estimates of a scenario, and replay one of its replicates."""
        return 1000 + max(
            (each.replicates * len(each.estimators) * len(each.sizes) + max(each.sizes)) // 2000
            for each in self.study.scenarios
        )


def _named_batches(study: Study) -> Iterator[tuple[str, Batch]]:
    for scenario in study.scenarios:
        for batch in batches_of(scenario):
            built_in = [METHODS[e].module for e in batch.analysis.estimators if isinstance(e, str)]
            extra = [_BAYES] if batch.analysis.decoding else []
            content = digest(
                batch.encoded, _code(("markov_poisoning.study.run.job", *built_in, *extra))
            )
            label = batch.family if built_in else "own"
            name = f"{scenario.name}/n{batch.cell.n}/{label}.{batch.first}-{batch.last}.{content}"
            yield name, batch


def _theory_digest(scenario: Scenario) -> str:
    parts = (scenario.seed, scenario.model, scenario.training, scenario.analysis.options)
    return design_digest(_code(("markov_poisoning.study.analysis.theory",)), *parts)


@cache
def _code(modules: tuple[str, ...]) -> str:
    # A data file is known by its values, so the reader's code does not count.
    skip = ("markov_poisoning.files", *([] if _BAYES in modules else [_BAYES]))
    libraries = (version(name) for name in ("numpy", "scipy"))
    return digest(code_digest(modules, skip=skip), str(FORMAT_VERSION), *libraries)
