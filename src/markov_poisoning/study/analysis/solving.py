"""The search for a question's answer: what its probes show, and where to probe next."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from markov_poisoning.arrays import Array
from markov_poisoning.study.analysis.crossing import Crossing
from markov_poisoning.study.spec.design import Question
from markov_poisoning.study.spec.measures import measure_of

_CLOSEST = 2  # tolerances from the answer. Closer probes would not show the slope
_MOST_GROWTH, _LEAST_GROWTH = 2, 0.5  # a round's fits, over all that went before


@dataclass(frozen=True, eq=False)
class Search:
    question: Question
    probes: pd.DataFrame  # value, replicates, failures, estimate, mcse; by increasing value

    @property
    def _scale(self) -> str:
        return measure_of(self.question.statistic).scale

    def _straightened(self, value: Any) -> Any:
        return {"log": np.log, "logit": logit}.get(self._scale, np.positive)(value)

    def statistic_at(self, heights: Array) -> Array:
        """From the scale of the `crossing` back to the statistic's own."""
        inverse = {"log": np.exp, "logit": expit}.get(self._scale, np.positive)
        return inverse(heights + self._straightened(self.question.target))

    @cached_property
    def crossing(self) -> Crossing | None:
        """None if fewer than two probes gave the statistic."""
        probes = self.probes
        counts = (probes["replicates"] - probes["failures"]).to_numpy(float)
        estimates, errors = probes["estimate"].to_numpy(float), probes["mcse"].to_numpy(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._scale == "logit":  # the empirical logit, which a share of 0 or 1 has too
                estimates = (estimates * counts + 0.5) / (counts + 1)
                errors = 1 / np.sqrt((counts + 1) * estimates * (1 - estimates))
            elif self._scale == "log":
                errors = errors / estimates
            heights = self._straightened(estimates) - self._straightened(self.question.target)
        positions = np.array([self.question.position_of(value) for value in probes["value"]])
        usable = np.isfinite(heights) & np.isfinite(errors)
        columns = (each[usable] for each in (positions, heights, errors, counts))
        return Crossing(*columns) if usable.sum() > 1 else None

    def _is_precise(self, crossing: Crossing) -> bool:
        """Only a probe at the answer itself can show that the curve does not bend there."""
        _, lower, upper = map(self.question.value_at, crossing.answer)
        is_probed = self._has_focused and self.probes["value"].between(lower, upper).any()
        return is_probed and crossing.half_width <= self.question.tolerance

    @property
    def _has_focused(self) -> bool:
        return self.probes["replicates"].sum() > sum(
            each.replicates for each in self.question.first
        )

    def next_probes(self) -> dict[float, int]:
        """The replicates to add at each value. The search has ended if there are none."""
        crossing, question = self.crossing, self.question
        if (
            not crossing
            or self._is_precise(crossing)
            or (crossing.is_clearly_missed and self._has_focused)
        ):
            return {}
        spent, position = int(self.probes["replicates"].sum()), crossing.answer[0]
        wanted = spent * ((crossing.half_width / question.tolerance) ** 2 - 1)
        fits = min(max(wanted, _LEAST_GROWTH * spent), _MOST_GROWTH * spent)
        reach = np.clip(crossing.half_width, _CLOSEST * question.tolerance, None)
        reach = min(reach, np.ptp(crossing.positions) / 4)
        values = {question.value_at(position + side * reach) for side in (-1, 0, 1)}
        each = int(min(fits, question.at_most - spent) // len(values))
        return dict.fromkeys(sorted(values), each) if each > 1 else {}

    def solution(self) -> dict[str, Any]:
        """A row of solutions.csv."""
        question, (answer, status) = self.question, self._verdict()
        value, lower, upper = (float(f"{each:.4g}") for each in answer)
        if question.whole and not math.isnan(value):
            value, lower, upper = round(value), math.floor(lower), math.ceil(upper)
        return {
            "name": question.name,
            "value": value,
            "lower": lower,
            "upper": upper,
            "status": status,
            "scenario": question.scenario.name,
            "estimator": question.estimator,
            "n": math.nan if question.vary == "n" else question.scenario.sizes[0],
            "vary": question.vary,
            "statistic": question.statistic,
            "parameter": question.parameter * measure_of(question.statistic).by_parameter,
            "target": question.target,
            "fits": self.probes["replicates"].sum(),
            "failures": self.probes["failures"].sum(),
        }

    def _verdict(self) -> tuple[list[float], str]:
        crossing, question, none = self.crossing, self.question, [math.nan] * 3
        if not crossing:
            return none, "no answer: fewer than two probes gave this statistic"
        answer = [question.exact_value_at(position) for position in crossing.answer]
        low, high = (question.exact_value_at(end) for end in crossing.positions[[0, -1]])
        _, lower, upper = crossing.answer
        if not crossing.is_monotone:
            return none, "not monotone: look at the figure, and narrow the range"
        if crossing.side_missed:
            side = "above" if crossing.side_missed > 0 else "below"
            return none, f"outside the range: it stays {side} the target from {low:g} to {high:g}"
        if lower == crossing.positions[0] or upper == crossing.positions[-1]:
            return answer, "perhaps outside the range: the interval reaches its end"
        return answer, "solved" if self._is_precise(crossing) else "capped: less precise than asked"
