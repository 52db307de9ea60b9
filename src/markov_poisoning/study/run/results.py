"""This module reads back what a study has computed."""

import json
import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array
from markov_poisoning.study.spec.design import Scenario, Study


class Results:
    def __init__(self, study: Study, folder: str | Path | None = None) -> None:
        self.study, self.folder = study, Path(folder or study.results_folder)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._csv("summary.csv")

    @cached_property
    def agreement(self) -> pd.DataFrame:
        return self._csv("agreement.csv")

    @cached_property
    def solutions(self) -> pd.DataFrame:
        return self._csv("solutions.csv")

    @cached_property
    def probes(self) -> pd.DataFrame:
        return self._csv("probes.csv")

    @cached_property
    def _rows(self) -> dict[tuple[Any, ...], Any]:
        rows = self.summary.itertuples(index=False)
        return {(row.scenario, row.n, row.estimator, row.parameter): row for row in rows}

    def row(self, scenario: Scenario, n: int, estimator: str, parameter: str) -> Any:
        """Return one row of the summary, with its columns as attributes."""
        return self._rows[scenario.name, n, estimator, parameter]

    def measured(
        self, scenario: Scenario, n: int, estimator: str, parameter: str, statistic: str
    ) -> tuple[float, float]:
        """Return a statistic and its Monte Carlo error, or NaN where the summary has none."""
        row = self._rows.get((scenario.name, n, estimator, parameter))
        return getattr(row, statistic, math.nan), getattr(row, f"{statistic}_mcse", math.nan)

    def replicates(self, scenarios: Iterable[Scenario]) -> str:
        """Return the number of the scenarios' replicates as text, or a range if it varies."""
        counts = [
            self.row(s, n, s.estimators[0], "alpha").replicates for s in scenarios for n in s.sizes
        ]
        return " to ".join(f"{each:,}" for each in sorted({min(counts), max(counts)}))

    def joint_rmse(self, scenario: Scenario, n: int, estimator: str) -> float:
        """Return the root mean squared distance of (α̂, β̂) from the truth."""
        if estimator not in scenario.estimators:
            return math.nan
        return math.hypot(*(self.row(scenario, n, estimator, p).rmse for p in ("alpha", "beta")))

    def thetas(self, scenario: Scenario, n: int, estimator: str) -> Array:
        """Return each replicate's (α̂, β̂) in order, as (replicates, 2), with NaN if it failed."""
        return self.fits(scenario, n, estimator, ["alpha", "beta"]).to_numpy()

    def fits(
        self, scenario: Scenario, n: int, estimator: str, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """Return the estimates by replicate, or the timings for the one column "seconds"."""
        cell = [("scenario", "=", scenario.name), ("n", "=", n), ("estimator", "=", estimator)]
        name = "timings" if columns == ["seconds"] else "estimates"
        return pd.read_parquet(self.folder / f"{name}.parquet", columns=columns, filters=cell)

    def theory(self, scenario: Scenario) -> dict[str, Array]:
        """Return the scenario's limit covariances, and their standard errors."""
        (path,) = (self.folder / "theory" / scenario.name).glob("*.json")  # older ones are cleared
        record = json.loads(path.read_text())
        return {key: np.array(value) for key, value in record.items()}

    def provenance(self) -> dict[str, Any]:
        return json.loads((self.folder / "provenance.json").read_text())

    def _csv(self, name: str) -> pd.DataFrame:
        # A scenario may be called NA or 1.10.
        names = dict.fromkeys(
            ["scenario", "estimator", "name", "reading", "first_error", "warnings"], str
        )
        return pd.read_csv(self.folder / name, dtype=names, keep_default_na=False, na_values=[""])
