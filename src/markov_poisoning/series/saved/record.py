"""These classes are what a saved fit holds, and `sequel` joins new times on to its last ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Integers, present
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.likelihood.fitted import FilterState, FittedModel
from markov_poisoning.files.times.axis import Axis, lay_out
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.review import Limits, ReviewState

_KEPT = 40  # times: enough to show a step, and a working week
_KNOTS = 40  # of the poison's law, evenly spaced; and as many at quantiles


@dataclass(frozen=True)
class Ending:
    """These are the last times of a series."""

    kind: str  # "moment", "utc", "duration" or "number"
    times: list[str]
    step: str | None

    @classmethod
    def of(cls, times: pd.Index, step: str | None) -> "Ending":
        kind, plain = _comparable(times[-_KEPT:])
        return cls(kind, [str(time) for time in plain], step)

    def differs_in_step(self, step: str | None) -> bool:
        """Return whether both steps are known and differ. What follows a comma is a remark."""
        return bool(step and self.step and step.partition(",")[0] != self.step.partition(",")[0])

    def index(self) -> pd.Index:
        if self.kind == "number":
            return pd.Index(np.array(self.times, dtype=float))
        return (pd.TimedeltaIndex if self.kind == "duration" else pd.DatetimeIndex)(self.times)


@dataclass(frozen=True, eq=False)
class Sequel:
    """This says how new values join on to those of a saved fit."""

    axis: Axis  # of the new values
    follows: bool
    steps: int | None  # from the last old row to the first new one, if their times tell
    ending: Ending | None


def sequel(ending: Ending | None, axis: Axis) -> Sequel:
    """Return how new values join on to a series with that `ending`.

    Values that have no times, or none of the same kind and step, are taken to come next.
    """
    if axis.times is None:
        return Sequel(axis, True, None, None)
    kind, times = _comparable(axis.times)
    own_ending = Ending.of(axis.times, axis.step)
    if ending is None or kind != ending.kind:
        return Sequel(axis, True, None, own_ending)
    old = ending.index()
    if times[0] <= old[-1]:
        both = old.union(times)
        joint = lay_out(both, np.zeros(len(both)))
        places = joint.places[both.get_indexer([times[0], old[-1]])]
        first_new, last_old = joint.clock()[places]
        return Sequel(axis, False, int(first_new - last_old), own_ending)
    if ending.differs_in_step(axis.step):
        return Sequel(axis, True, None, own_ending)

    # A few new times show no step of their own, and so no gaps. The old ones do.
    joint = lay_out(old.append(times), np.append(np.zeros(len(old)), axis.values))
    places, clock = joint.places[len(old) :], joint.clock()
    first = places[places >= 0].min(initial=len(joint.values))
    if len(joint.values) - first != len(axis.values):
        axis = _with_gaps_of(joint, axis, places, first)
    first_new, last_old = clock[min(first, len(clock) - 1)], clock[joint.places[len(old) - 1]]
    axis = replace(axis, step=axis.step or ending.step)
    after = Ending(kind, Ending.of(joint.times, None).times, ending.step)
    return Sequel(axis, True, int(first_new - last_old), after)


def _with_gaps_of(joint: Axis, axis: Axis, places: Integers, first: int) -> Axis:
    """Return the new `axis` as it lies in the `joint` one, at those `places` from the `first`."""
    values, times, clock = joint.values[first:], joint.times[first:], joint.clock()
    if zone := getattr(axis.times, "tz", None):
        times = times.tz_localize("UTC").tz_convert(zone)
    moved = np.where(places >= 0, places - first, -1)
    return replace(
        axis,
        values=values,
        times=times.rename(axis.times.name),
        places=np.append(moved, -1)[axis.places],
        skipped=axis.skipped + len(values) - len(axis.values),
        steps=clock[first:] - clock[first],
    )


def _comparable(times: pd.Index) -> tuple[str, pd.Index]:
    """Return the kind of the times, and the times without a zone or as floats."""
    if isinstance(times, pd.DatetimeIndex):
        return ("utc", times.tz_convert(None)) if times.tz else ("moment", times)
    return ("duration", times) if times.dtype.kind == "m" else ("number", times.astype(float))


@dataclass(frozen=True, eq=False)
class Estimates:
    """These are a fit's estimates, with the poison's law at a few knots."""

    method: str
    n: int
    alpha: float
    beta: float
    poison_coefficient: float | None
    intervals: dict[str, Any]
    covariance: Array | None
    converged: bool
    on_boundary: bool
    model: dict[str, Any]
    description: list[str]
    poison: Array  # rows of values, of their cdf and of their density

    @classmethod
    def of(cls, method: str, estimate: Estimate) -> "Estimates":
        values = present(estimate.problem.series)
        flagged = estimate.problem.series[estimate.probabilities() > FLAG_THRESHOLD]
        levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
        low, high = values.min(), values.max()
        margin = (high - low) / _KNOTS
        even = np.linspace(low - margin, high + margin, _KNOTS)
        x = np.union1d(even, np.quantile(flagged if len(flagged) else even, levels))
        return cls(
            method,
            len(values),
            estimate.alpha,
            estimate.beta,
            estimate.poison_coefficient,
            dict(estimate.intervals()),
            estimate.covariance(),
            bool(estimate.converged),
            bool(estimate.on_boundary),
            dict(estimate.choices()),
            estimate.description(),
            np.array([x, estimate.poison_cdf(x), estimate.poison_pdf(x)]),
        )


@dataclass(frozen=True, eq=False)
class Saved:
    """This is all that is saved of a numeric fit."""

    estimates: Estimates
    name: str  # of the series
    unit: str
    tolerance: float
    fitted: FittedModel | None  # None from a method that cannot be applied, as are the next two
    log_density: Array | None  # of one value given the past: its median, its mean and its sd
    state: FilterState | None
    limits: Limits  # of the review
    review_state: ReviewState
    ending: Ending | None  # None if the series had no times
