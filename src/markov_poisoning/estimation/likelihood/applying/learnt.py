"""All that a fit has learnt. Its fields, and theirs, are the keys of a saved fit."""

from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.episodes.habits import Habits
from markov_poisoning.estimation.likelihood.episodes.search import find_episodes
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.general.marginal import Marginal
from markov_poisoning.estimation.likelihood.general.model import CONTEXTS, SIZE, GoldModel, Model
from markov_poisoning.estimation.likelihood.general.observations import Observations, observe
from markov_poisoning.estimation.likelihood.general.posterior import smooth
from markov_poisoning.estimation.likelihood.general.repair import stationary
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.likelihood.ties import Ties

_LEVELS = 50  # quantiles that stand for the levels of the series: good to 2% of its time
_JUDGED = 3000  # values that set the usual log density
_MOST_SURPRISE = 6.0  # below the median log density, so that no single value is a change


@dataclass(frozen=True, eq=False)
class Learnt:
    recording: Recording
    marginal: Marginal | CopulaAR1 | MarkovGold
    model: Model
    ties: Ties
    has_chain: bool
    habits: Habits | None  # None if the user wanted no episodes
    for_repair: GoldModel
    extremes: Array  # the quantiles 0.001 and 0.999 of the gold standard
    log_density: Array  # of one value given the past: its median, its mean and its sd

    @classmethod
    def of(cls, estimate: LikelihoodEstimate) -> "Learnt":
        chain, problem = estimate.chain, estimate.problem
        recording, marginal = chain.readings.recording, chain.marginal
        series = recording.unwrapped(problem.series)
        series = np.where(recording.impossible(series), np.nan, series)
        gold = np.where(estimate.probabilities() <= 0.5, series, np.nan)
        clean = Readings.of(gold if np.isfinite(gold).any() else series, recording)

        habits = estimate.habits
        if habits is None and problem.model.get("episodes", True):
            nothing = np.zeros(len(series), dtype=bool)
            habits = find_episodes(
                series, recording, nothing, recording.period(problem.model)
            ).habits
        if habits:
            levels = np.quantile(clean.values, np.linspace(0, 1, _LEVELS))
            habits = replace(habits, levels=(levels - habits.centre) / habits.unit)

        data = observe(chain.readings, marginal, ties=chain.ties)
        densities = smooth(data.part(data.stretches(_JUDGED)), chain.model).log_densities
        tamed = np.maximum(densities, np.median(densities) - _MOST_SURPRISE)
        model = replace(chain.model, gold=replace(chain.model.gold, fixed={}))
        return cls(
            recording,
            marginal,
            model,
            chain.ties,
            chain.has_chain,
            habits,
            stationary(model.gold, observe(clean, marginal)),
            np.quantile(clean.values, [0.001, 0.999]),
            np.array([np.median(densities), tamed.mean(), tamed.std()]),
        )

    def observe(self, readings: Readings) -> Observations:
        return observe(readings, self.marginal, ties=self.ties)

    def surprise(self, log_densities: Array) -> tuple[float, float]:
        """How much less likely each value is than before, in logarithms; and the error of that."""
        median, mean, sd = self.log_density
        tamed = np.maximum(log_densities, median - _MOST_SURPRISE)
        return mean - tamed.mean(), sd / len(tamed) ** 0.5

    def is_whole(self) -> bool:
        """Whether its arrays have the shapes that the compiled filter takes on trust."""
        poison, normals = self.model.poison, len(self.model.poison.means)
        golds = (self.model.gold, self.for_repair)
        return (
            all((g.coefficients.shape, g.scale.shape) == ((SIZE,), (4,)) for g in golds)
            and all(g.intercepts.ndim == 1 and len(g.intercepts) for g in golds)
            and poison.entering.shape == (CONTEXTS,)
            and poison.means.shape == poison.sds.shape == poison.relative.shape == (normals,)
            and poison.weights.shape == (CONTEXTS, normals + 1 + len(self.ties.atoms))
        )
