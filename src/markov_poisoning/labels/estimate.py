"""Every method gives back a `LabelEstimate` for labels, which can judge and repair them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.labels.events import GAP, LabelSequence
from markov_poisoning.model.chain import FLAG_THRESHOLD

if TYPE_CHECKING:
    from markov_poisoning.labels.filter import LabelModel, LabelPosterior


@dataclass(frozen=True, eq=False)
class ChainUncertainty:
    """This is the uncertainty of α and β. A method without limit theory leaves it empty."""

    intervals: Intervals = field(default_factory=dict)
    covariance: Array | None = None


class LabelEstimate(Estimate):
    """It holds a fitted model and a sequence. What `Estimate` calls values are the codes here."""

    def __init__(
        self,
        model: "LabelModel",
        series: LabelSequence,
        uncertainty: ChainUncertainty | Callable[[], ChainUncertainty],
        *,
        converged: bool = True,
        on_boundary: bool = False,
        earlier: Array | None = None,  # the filter's last state, if the series carries on
    ) -> None:
        self.model, self.series, self.alpha, self.beta = model, series, model.alpha, model.beta
        self.converged, self.on_boundary = converged, on_boundary
        self._uncertainty, self._earlier = uncertainty, earlier

    @cached_property
    def posterior(self) -> "LabelPosterior":
        return self.model.smooth(self.series, self._earlier)

    @cached_property
    def uncertainty(self) -> ChainUncertainty:
        """Return the uncertainty. It can cost more than the estimate, so it may be found late."""
        return self._uncertainty() if callable(self._uncertainty) else self._uncertainty

    @property
    def last_state(self) -> Array:
        return self.posterior.last_state

    def on(self, series: LabelSequence, model: "LabelModel", earlier: Array | None) -> Self:
        """Return the same estimates, with another sequence to judge by the `model`."""
        applied = type(self)(model, series, self.uncertainty, earlier=earlier)
        applied.alpha, applied.converged = self.alpha, self.converged
        applied.on_boundary = self.on_boundary
        return applied

    def memory(self) -> float:
        """Return the mutual information of a clean label and its context, in nats."""
        counts, laws = self.posterior.gold_counts[0], self.model.gold.laws[0]
        gains = np.log(laws / laws[0])  # over the empty context
        return float((counts * gains).sum() / max(counts.sum(), 1))

    def intervals(self) -> Intervals:
        return self.uncertainty.intervals

    def covariance(self) -> Array | None:
        return self.uncertainty.covariance

    def probabilities(self) -> Array:
        return np.where(self.series.codes == GAP, np.nan, self.posterior.probabilities)

    def poison_law(self) -> Array:
        """Return the probability of each code in the poison, or NaN if there is no poison."""
        law = self.model.poison.laws[0, 0]
        return law if self.alpha else np.full(len(law), np.nan)

    def poison_cdf(self, x: Array) -> Array:
        law = self.poison_law()
        return (np.arange(len(law)) <= x[..., None]) @ law

    def poison_pdf(self, x: Array) -> Array:
        law = self.poison_law()
        return (np.arange(len(law)) == x[..., None]) @ law

    def repair(self, probabilities: Array | None = None) -> tuple[Array, Array]:
        """Return the repaired codes, with NaN for an inserted label, and NaN for every sd."""
        given = self.probabilities() if probabilities is None else probabilities
        codes = self.model.repair(self.series, given > FLAG_THRESHOLD)
        return np.where(codes == GAP, np.nan, codes), np.full(len(codes), np.nan)
