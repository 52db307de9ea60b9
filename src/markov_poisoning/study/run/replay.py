"""This module draws any one replicate of a study again, for the command `simulate`."""

from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES, Array
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.design import Study
from markov_poisoning.study.spec.label_model import LabelledModel
from markov_poisoning.study.spec.study_keys import MAX_TRAINING_SIZE


class Replay:
    def __init__(self, study: Study, name: str, n: int | None, replicate: int) -> None:
        scenarios = {scenario.name: scenario for scenario in study.scenarios}
        if name not in scenarios:
            raise InputError(f"The study has no scenario {name!r}. {suggest(name, scenarios)}")
        self._cell = Cell.of(scenarios[name], scenarios[name].sizes[0] if n is None else n)
        if not MIN_VALUES <= self._cell.n <= MAX_VALUES:
            raise InputError(f"--n is {n:,}. Give a length from {MIN_VALUES} to {MAX_VALUES:,}.")
        if self._cell.plan.size(self._cell.n) > MAX_TRAINING_SIZE:
            raise InputError(
                f"--n {n:,} needs over {MAX_TRAINING_SIZE:,} training values. Lower it."
            )
        if replicate < 1:
            raise InputError(f"--replicate is {replicate}. Replicates count from 1.")
        self._has_labels = scenarios[name].has_labels
        self._options = scenarios[name].analysis.options
        self._replicate, self._sample = replicate, self._cell.plan.sample_of(replicate)

    def series(self) -> dict[str, Any]:
        """Return the columns of the replicate's series, with its hidden states."""
        drawn = self._cell.trajectory(self._replicate)
        return {
            "time": np.arange(1, self._cell.n + 1),
            "value": self._shown(drawn.values),
            "poisoned": drawn.poisoned,
        }

    def training(self) -> dict[str, Any]:
        """Return the columns of the training sample that the study gave this replicate."""
        if self._has_labels and self._cell.plan.kind == "pairs":
            raise InputError(
                "This scenario trains on pairs of labels, which `fit` cannot read. Use --clean in "
                "place of --training, to get a clean sequence."
            )
        if columns := self._cell.training(self._sample).columns():
            return {name: self._shown(values) for name, values in columns.items()}
        raise InputError("This scenario has no training data. Leave out --training.")

    def fit_options(self) -> str:
        """Return the flags that make the command `fit` treat the replicate as the study did."""
        options = self._options
        of_numbers = f"--weight {options.weight} --knots {options.knots}"
        of_labels = "--column value --categorical"
        flags = f"{of_labels if self._has_labels else of_numbers} --delta {options.delta}"
        return flags if options.test else f"{flags} --no-test"

    def clean(self) -> dict[str, Any]:
        """Return the clean series that the replicate has, or would have, with `series` training."""
        plan = self._cell.plan
        as_series = replace(plan, kind="series", size_ratio=plan.size_ratio or 2)
        values = replace(self._cell, plan=as_series).training(self._sample).columns()["value"]
        return {"time": np.arange(1, len(values) + 1), "value": self._shown(values)}

    def _shown(self, values: Array) -> Any:
        """Return numbers as they are, and codes as their labels."""
        model = self._cell.model
        return model.named(values) if isinstance(model, LabelledModel) else values
