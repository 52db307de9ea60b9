"""This module finds where a question's probes cross its target, and which values to probe next.

The curve through the probes is a cubic smoothing spline, with Wahba's (1983) standard errors. It is
as rough as the points allow, so that the interval takes in any bend that they cannot rule out. The
interval holds the positions at which the target is not rejected, as Fieller's (1954) does for a
line.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE
from markov_poisoning.study.spec.design import Question
from markov_poisoning.study.spec.measures import measure_of

_ROUGHNESS = np.geomspace(1e-2, 1e6, 33)  # that is tried, over the variance of the heights
_PLAUSIBLE = 1.35  # a fall in log-likelihood: the end of a 90% interval for the roughness
_CLEAR = 4.0  # standard errors. Those of a few replicates with heavy tails are often too small
_POOLED = 1 / 16  # of the range: points this near have about the same variance
_CLOSEST = 2  # tolerances from the answer. Closer probes would not show the slope
_MOST_GROWTH, _LEAST_GROWTH = 2, 0.5  # a round's fits, over all that went before


@dataclass(frozen=True, eq=False)
class Crossing:
    """This finds where a monotone curve meets a target, from noisy points on the curve.

    The heights are measured from the target. The first and last positions bound the search.
    """

    positions: Array  # increasing
    heights: Array
    errors: Array
    replicates: Array

    @cached_property
    def _weights(self) -> Array:
        """Return each point's inverse variance, with the variances of near points pooled.

        A point's own error would rise and fall with the noise of its height.
        """
        apart = np.abs(self.positions[:, None] - self.positions) / np.ptp(self.positions)
        pooling = self.replicates * np.exp(-apart / _POOLED)
        variances = pooling @ (self.errors**2 * self.replicates) / pooling.sum(axis=1)
        least_variance = 1e-12 * np.abs(self.heights).max() ** 2 + 1e-100  # keeps weights finite
        return self.replicates / np.maximum(variances, least_variance)

    @cached_property
    def _monotone(self) -> Array:
        """Return the heights of the best curve that only rises, or only falls."""
        curves = (
            isotonic_regression(self.heights, weights=self._weights, increasing=rises).x
            for rises in (True, False)
        )
        return min(curves, key=lambda curve: self._weights @ (curve - self.heights) ** 2)

    @property
    def is_monotone(self) -> bool:
        """Return whether no point lies clearly off the best monotone curve."""
        scores = np.abs(self._monotone - self.heights) * self._weights**0.5
        return bool(scores.max() < _CLEAR)

    @property
    def is_clearly_missed(self) -> bool:
        """Return whether every point lies far to the same side of the target."""
        scores = self.heights * self._weights**0.5
        return bool((scores > _CLEAR).all() or (scores < -_CLEAR).all())

    @property
    def side_missed(self) -> int:
        """Return 1 if the curve stays above the target, −1 if below, and 0 if it may meet it."""
        heights, errors = self.curve(self._grid)
        is_rejected_everywhere = (np.abs(heights) > NORMAL_QUANTILE * errors).all()
        ends_on_one_side = heights[0] * heights[-1] > 0
        if ends_on_one_side and (self.is_clearly_missed or is_rejected_everywhere):
            return int(np.sign(heights[0]))
        return 0

    @property
    def _grid(self) -> Array:
        return np.linspace(self.positions[0], self.positions[-1], 20_001)

    def _basis(self, at: Array, roughness: float) -> Array:
        """Return the generalised covariances with each point, and then a line's two regressors."""
        start, span = self.positions[0], np.ptp(self.positions)
        x, knots = (at - start) / span, (self.positions - start) / span
        covariances = roughness * np.abs(x - knots[:, None]) ** 3
        return np.vstack([covariances, np.ones(len(x)), x])

    def _system(self, roughness: float) -> Array:
        """Return the matrix of universal kriging, whose solution is the spline."""
        basis = self._basis(self.positions, roughness)
        covariances, regressors = basis[:-2], basis[-2:]
        noise = np.diag(1 / self._weights)
        return np.block([[covariances + noise, regressors.T], [regressors, np.zeros((2, 2))]])

    @cached_property
    def _roughness(self) -> float:
        """Return the largest roughness that the restricted likelihood leaves plausible."""
        heights = np.append(self.heights, [0, 0])
        tried = _ROUGHNESS * (self.heights.var() + 1e-100)
        systems = np.array([self._system(each) for each in tried])
        log_determinants = np.linalg.slogdet(systems)[1]
        deviances = log_determinants + np.linalg.solve(systems, heights) @ heights
        is_plausible = deviances <= deviances.min() + 2 * _PLAUSIBLE
        return float(tried[is_plausible].max())

    def curve(self, at: Array) -> tuple[Array, Array]:
        """Return the spline's heights at these positions, and their standard errors."""
        basis = self._basis(at, self._roughness)
        weights = np.linalg.solve(self._system(self._roughness), basis)
        variances = -(weights * basis).sum(axis=0)
        return self.heights @ weights[:-2], np.sqrt(np.maximum(variances, 0))

    @cached_property
    def answer(self) -> tuple[float, float, float]:
        """Return the crossing's position and the ends of its 95% interval, all within the range."""
        grid = self._grid
        heights, errors = self.curve(grid)
        # Where it crosses more than once, this is where most of it lies on the right sides.
        rising = np.sign(self._monotone[-1] - self._monotone[0])
        best = int(np.cumsum(rising * heights).argmin()) if rising else len(grid) // 2
        rejected = np.flatnonzero(np.abs(heights) > NORMAL_QUANTILE * errors)
        lower = rejected[rejected < best].max(initial=0)
        upper = rejected[rejected > best].min(initial=len(grid) - 1)
        return grid[best], grid[lower], grid[upper]

    @property
    def half_width(self) -> float:
        _, lower, upper = self.answer
        return (upper - lower) / 2


@dataclass(frozen=True, eq=False)
class Search:
    """This is the search for one question's answer, as far as its probes have gone."""

    question: Question
    probes: pd.DataFrame  # value, replicates, failures, estimate, mcse; by increasing value

    @property
    def _scale(self) -> str:
        return measure_of(self.question.statistic).scale

    def _straightened(self, value: Any) -> Any:
        return {"log": np.log, "logit": logit}.get(self._scale, np.positive)(value)

    def statistic_at(self, heights: Array) -> Array:
        """Return the values of the statistic that these heights of the `crossing` stand for."""
        inverse = {"log": np.exp, "logit": expit}.get(self._scale, np.positive)
        return inverse(heights + self._straightened(self.question.target))

    @cached_property
    def crossing(self) -> Crossing | None:
        """Return the probes on their straightest scale, or None if fewer than two are usable."""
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
        """Return whether the interval is narrow enough, and has a probe inside it.

        Only a probe at the answer itself can show that the curve does not bend there.
        """
        _, lower, upper = map(self.question.value_at, crossing.answer)
        is_probed = self._has_focused and self.probes["value"].between(lower, upper).any()
        return is_probed and crossing.half_width <= self.question.tolerance

    @property
    def _has_focused(self) -> bool:
        first_round = sum(each.replicates for each in self.question.first)
        return self.probes["replicates"].sum() > first_round

    def next_probes(self) -> dict[float, int]:
        """Return the replicates to add at each value. The search has ended if there are none."""
        crossing, question = self.crossing, self.question
        if not crossing or self._is_precise(crossing):
            return {}
        if crossing.is_clearly_missed and self._has_focused:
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
        """Return the question's row of solutions.csv."""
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
        """Return the answer with its interval, and its status in words."""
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
