"""This module arranges one statistic by the factors of a sweep, and deals it out to panels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from markov_poisoning.plotting.style import panels
from markov_poisoning.study.exhibits.wording import SYMBOLS, setting
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import EXACT, Exhibit
from markov_poisoning.study.spec.measures import Measure, measure_of
from markov_poisoning.study.spec.sweep_exhibits import ESTIMAND, ESTIMATOR, FAMILY, point_of

Level = float | str
UNSET = "–"  # the level of a key that only other scenarios or estimators sweep
_MOST_PANELS = 40  # about as many as can be read on one page
_ROW_LABEL: dict[str, Any] = {"size": 7, "rotation": -90, "ha": "left", "va": "center"}
_TITLE_LINE = 0.13  # inches


@dataclass(frozen=True, eq=False)
class Factors:
    cells: pd.DataFrame  # a column for each factor, and `value` and `mcse`
    exhibit: Exhibit
    averaged: tuple[str, ...] = ()

    @classmethod
    def of(cls, exhibit: Exhibit, results: Results) -> "Factors":
        """Return the exhibit's statistic at every combination of its factors."""
        rows = []
        for scenario, parameter in product(exhibit.scenarios, exhibit.estimands):
            for n, name in product(exhibit.sizes_of(scenario), exhibit.estimators_of(scenario)):
                value, mcse = results.measured(scenario, n, name, parameter, exhibit.statistic)
                levels = {ESTIMAND: parameter} | point_of(scenario, n, name)
                rows.append({"value": value, "mcse": mcse} | levels)
        cells = pd.DataFrame(rows)
        named = cells.columns[2:]
        cells[named] = cells[named].astype(object).where(cells[named].notna(), UNSET)
        return cls(cells, exhibit)

    def apart_from_baselines(self) -> tuple["Factors", "Factors"]:
        """Return the cells that are not those of a baseline, and then those that are.

        A baseline is an estimator with no swept argument, in a scenario where others have one.
        """
        arguments, with_arguments = set(), set()
        for scenario in self.exhibit.scenarios:
            for name in {*self.exhibit.estimators} & {*scenario.variants}:
                arguments |= {*scenario.variants[name].swept}
                with_arguments.add(scenario.family)
        has_none = (self.cells[list(arguments)] == UNSET).all(axis=1)
        is_baseline = has_none & self.cells[FAMILY].isin(with_arguments)
        if ESTIMATOR in self.asked("panels"):
            is_baseline[:] = False
        baselines = self.cells[is_baseline].drop(columns=list(arguments))
        return replace(self, cells=self.cells[~is_baseline]), replace(self, cells=baselines)

    def asked(self, role: str) -> list[str]:
        """Return the factors that the study file gives this role. A trial may lack some."""
        return [each for each in self.exhibit.options.get(role, ()) if each in self.cells]

    @property
    def measure(self) -> Measure:
        return measure_of(self.exhibit.statistic)

    def levels(self, factor: str) -> list[Level]:
        """Return the factor's numbers in order, then its texts as listed, and last a limit."""
        found = list(dict.fromkeys(self.cells[factor]))
        texts = sorted((each for each in found if isinstance(each, str)), key=EXACT.__eq__)
        return [*sorted(each for each in found if not isinstance(each, str)), *texts]

    def varying(self, *but: str) -> list[str]:
        """Return the factors that have more than one level, except those in `but`."""
        factors = (each for each in self.cells if each not in ("value", "mcse", *but))
        return [each for each in factors if self.cells[each].nunique() > 1]

    def groups(self, factors: list[str]) -> Iterator[tuple[dict[str, Level], pd.DataFrame]]:
        """Yield each combination of levels that occurs, in order, with its cells."""
        if not factors:
            yield {}, self.cells
            return
        orders = [self.levels(each) for each in factors]
        grouped = list(self.cells.groupby(factors, sort=False))
        grouped.sort(key=lambda group: list(map(list.index, orders, group[0])))
        yield from ((dict(zip(factors, key, strict=True)), cells) for key, cells in grouped)

    def count(self, factors: list[str]) -> int:
        """Return how many combinations of these factors' levels occur."""
        return len(self.cells[factors].drop_duplicates()) if factors else 1

    def within_a_page(self, *drawn: str) -> "Factors":
        """Return these cells, averaged over enough factors for their panels to fit a page.

        The factors with the most levels go first, and those that are `drawn` are kept.
        """
        others = self.varying(*drawn)
        keys = [each for each in others if each not in (ESTIMAND, ESTIMATOR, FAMILY)]
        if self.count(others) <= _MOST_PANELS or not keys:
            return self
        unasked = [each for each in keys if each not in self.asked("panels")]
        largest = max(unasked or keys, key=lambda each: len(self.levels(each)))
        return self.mean_over(largest).within_a_page(*drawn)

    def mean_over(self, factor: str) -> "Factors":
        """Return the means over the factor's levels, with their Monte Carlo errors."""
        if factor not in self.cells or self.cells.empty:
            return self
        kept = [each for each in self.cells if each not in ("value", "mcse", factor)]
        grouped = self.cells.assign(variance=self.cells["mcse"] ** 2).groupby(kept, sort=False)
        means = grouped[["value", "mcse", "variance"]].agg(lambda each: each.to_numpy().mean())
        # Levels with common data are correlated, so the mean of their errors is the safe bound.
        if not any(each.common_data for each in self.exhibit.scenarios):
            means["mcse"] = np.sqrt(means["variance"] / grouped.size())
        cells = means.drop(columns="variance").reset_index()
        return replace(self, cells=cells, averaged=(*self.averaged, factor))

    def title(self) -> str:
        """Return a title that names the statistic, and the factors that have only one level."""
        subject, estimands = self.measure.label, self.exhibit.estimands
        if self.measure.by_parameter and len(estimands) == 1:
            subject += f" of {SYMBOLS.get(estimands[0], estimands[0])}"
        fixed = (each for each in (FAMILY, ESTIMATOR, "n") if each in self.cells)
        settings = [
            setting(each, self.levels(each)[0]) for each in fixed if each not in self.varying()
        ]
        if self.averaged:
            settings.append(f"mean over {', '.join(self.averaged)}")
        return f"{subject}: {', '.join(settings)}" if settings else subject

    def facets(
        self, drawn: list[str], most_columns: int, height: float, **sharing: Any
    ) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
        """Return a figure with a titled panel for each combination of the factors not `drawn`.

        Each panel comes with its cells.
        """
        asked = [each for each in self.asked("panels") if each in self.varying()]
        others = self.varying(*drawn, *asked) + asked
        # The last that was asked for makes the columns, or else the largest that fits across.
        fitting = [each for each in asked[-1:] or others if len(self.levels(each)) <= most_columns]
        across = max(reversed(fitting), key=lambda each: len(self.levels(each)), default=None)
        others.sort(key=lambda each: each == across)
        groups = list(self.groups(others))
        fewest_rows = math.ceil(len(groups) / most_columns)
        columns = len(self.levels(across)) if across else math.ceil(len(groups) / fewest_rows)
        is_table = bool(across) and len(groups) == columns * self.count(others[:-1])
        rows = math.ceil(len(groups) / columns)
        height *= 1.4 if columns < 4 and rows < 3 else 1
        height += 0 if is_table else _TITLE_LINE * len(others)
        figure, grid = panels(rows, columns, 1.2 + rows * height, **sharing)
        for number, (axes, (levels, _)) in enumerate(zip(grid.flat, groups, strict=False)):
            lines = [setting(factor, level) for factor, level in levels.items()]
            if not is_table or number < columns:
                axes.set_title("\n".join(lines[-1:] if is_table else lines), size=7.5)
            if is_table and number % columns == columns - 1:
                axes.text(1.03, 0.5, "\n".join(lines[:-1]), transform=axes.transAxes, **_ROW_LABEL)
        for number in range(len(groups), grid.size):
            grid.flat[number].remove()
            grid.flat[number - columns].tick_params(labelbottom=True)
        figure.suptitle(self.title(), wrap=True)
        return figure, [(axes, cells) for axes, (_, cells) in zip(grid.flat, groups, strict=False)]
