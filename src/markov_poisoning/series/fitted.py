"""A numeric series is joined to its estimate, and all else is derived from the two.

`FittedSeries` is what the package works with: the command and `clean` take their results from it,
on the time axis. Users get a `Fit`, which gives the same results in the shape of their own data.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from markov_poisoning.arrays import LARGEST, MIN_VALUES, Array, Flags, present
from markov_poisoning.errors import FitWarning, InputError, suggest
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.series.diagnostics import long_gaps, warnings_of
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.printout import printout

if TYPE_CHECKING:  # these modules load the likelihood, which the contrasts do without
    from markov_poisoning.series.saved.record import Saved, Sequel


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """It is made by `estimated`, `loaded` or `applied`, and computes each result on first use."""

    method: str
    problem: Problem  # as it was given. The estimate's own may lack some of the clean values
    prepared: Prepared
    findings: Findings
    sequel: "Sequel | None" = None  # how the values join on to those of a fit that was applied

    @classmethod
    def estimated(
        cls,
        method: str,
        problem: Problem,
        prepared: Prepared,
        tolerance: float,
        doubted: Flags | None = None,
    ) -> Self:
        """Return a new fit. `doubted` says for each given row whether the user suspects it."""
        _require_solvable(method, problem)
        estimate = METHODS[method].estimate(problem)
        findings = Findings(estimate, tolerance, doubted=_on_the_axis(doubted, prepared.axis))
        return cls(method, problem, prepared, findings)

    @classmethod
    def loaded(cls, saved: "Saved") -> Self:
        """Return a saved fit, which has estimates but no values."""
        from markov_poisoning.series.saved.estimate import AppliedEstimate

        estimate = AppliedEstimate(saved)
        prepared = Prepared(Axis.as_given(np.empty(0)), name=saved.name, unit=saved.unit)
        findings = Findings(estimate, saved.tolerance, estimate.earlier_review)
        return cls(saved.estimates.method, estimate.problem, prepared, findings)

    @classmethod
    def applied(
        cls,
        saved: "Saved",
        prepared: Prepared,
        tolerance: float | None = None,
        follows: bool | None = None,
        known: Array | None = None,
        doubted: Flags | None = None,
    ) -> Self:
        """Return a saved fit's results on new values.

        The `tolerance` is by default the saved one. `known` and `doubted` have an entry for each
        given row.
        """
        from markov_poisoning.series.saved.estimate import AppliedEstimate
        from markov_poisoning.series.saved.record import sequel

        if not len(prepared.axis.values):
            raise InputError("There are no new values. Give at least one.")
        values = prepared.axis.values.clip(-LARGEST, LARGEST)
        new = sequel(saved.ending, replace(prepared.axis, values=values))
        if follows is not None and follows != new.follows:
            new = replace(new, follows=follows, steps=1 if follows else new.steps)
        name, unit = prepared.name or saved.name, prepared.unit or saved.unit
        prepared = replace(prepared, axis=new.axis, name=name, unit=unit)

        estimate = AppliedEstimate(saved, new, None if known is None else new.axis.from_rows(known))
        findings = Findings(
            estimate,
            saved.tolerance if tolerance is None else tolerance,
            estimate.earlier_review,
            _on_the_axis(doubted, new.axis),
        )
        return cls(saved.estimates.method, estimate.problem, prepared, findings, new)

    @property
    def estimate(self) -> Estimate:
        return self.findings.estimate

    @cached_property
    def missing(self) -> int:
        return int(np.isnan(self.findings.series).sum())

    @property
    def n(self) -> int:
        """Return the number of values; or, for a loaded fit, the number that it was made from."""
        if not len(self.findings.series):
            return self.saved.estimates.n
        return len(self.findings.series) - self.missing

    @cached_property
    def intervals(self) -> Intervals:
        return self.estimate.intervals()

    @cached_property
    def warnings(self) -> list[FitWarning]:
        if self.estimate.is_applied:
            doubts = self.estimate.doubts()
        else:
            doubts = warnings_of(METHODS[self.method], self.problem, self.findings)
        return [*doubts, *long_gaps(self.findings, self.prepared), *self.prepared.warnings]

    @cached_property
    def saved(self) -> "Saved":
        """Return all that is needed to judge the values that come next."""
        from markov_poisoning.series.saved.estimate import saved_from

        return saved_from(self.method, self.findings, self.prepared)

    def summary(self) -> str:
        return printout(self.method, self.findings, self.intervals, self.prepared, self.warnings)


def _on_the_axis(by_row: Flags | None, axis: Axis) -> Flags | None:
    """Return for each value whether any of the given rows at its time is marked."""
    if by_row is None:
        return None
    return axis.from_rows(np.where(by_row, 1.0, np.nan)) == 1


def _require_solvable(method: str, problem: Problem) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method {method!r} is not known. {suggest(str(method), METHODS)}")
    if METHODS[method].needs_training and problem.training.kind == "none":
        raise InputError(
            f"The method {method} needs a clean stretch of the same process. Give one, or use "
            f"the method {DEFAULT_METHOD}, which does not."
        )
    if problem.model and method != DEFAULT_METHOD:
        raise InputError(
            f"The method {method} has no model to set. Leave the model out, or use the method "
            f"{DEFAULT_METHOD}."
        )
    if problem.known is not None and len(present(problem.series[problem.known != 1])) < MIN_VALUES:
        raise InputError(f"Nearly all values are known as poison. Leave at least {MIN_VALUES}.")
