"""Is there a chain of poison at all? Its evidence must come from time.

A mixture fits any marginal better than one normal does, so beating the gold standard alone is not
enough. The chain must also beat a rival with free noise and a free one-step law, or be wild.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.free_step import FreeStep
from markov_poisoning.estimation.likelihood.general.estimator import Candidate
from markov_poisoning.estimation.likelihood.general.moves import LIGHT
from markov_poisoning.estimation.likelihood.general.posterior import Posterior
from markov_poisoning.estimation.likelihood.general.search import MOST_POISON
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY, weighted_quantile
from markov_poisoning.estimation.likelihood.roles import POISONED, PREVAILING, RECURRING
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.model.chain import FLAG_THRESHOLD

_LEAST_MARGIN = 7.0  # BIC alone is too lenient with a short series
_WILD = 5.0  # in sds of the prediction: normal noise goes further once in two million values
_OUTLYING = 3.0  # in sds of the prediction: nearer poison may be mere misfit of the gold standard
_VISIBLE = 2.0  # in the same: most of any nearer poison looks like the gold standard
_USUAL_STEP = 0.8  # a quantile of the steps that the gold standard foresees, as it does a weekend
_LOST = 0.75  # of that step: smaller poison is lost among such steps, as holidays are
_HEAVY = 5  # degrees of freedom, below which the tails say little of what is too far out
_STEADY = 0.12  # the sd of log s: a scale that moves less is as good as constant
_LEAST_GAIN = 0.15  # over the rival, for each poisoned value: misfit alone gains less
_LARGE = 0.95  # the quantile of the gold standard's residuals that a contrast is taken against
_CLEAR = 3.0  # a contrast: heavy tails alone do not reach it
_GLARING = 10.0  # a contrast: nor do clouds, in the heavy tails of sunshine
_TAIL, _BEYOND_THE_TAIL = 0.05, 3.5  # a share, and sds: rarer, nearer poison is a heavy tail
_LASTING = 10  # values in a row: a state that lasts so long on average may be a level
_ONE_SIDED = 0.4  # nine tenths of the poison lie on one side
_TIMELESS = 0.2  # with less memory in both processes, the fit is a mere mixture
_SMOOTH = 0.3  # the correlation of neighbours in a burst: well beyond what selection causes
_ABRUPT = 2.0  # how many times the steps within a burst its edges must be
_BEYOND_CHANCE = 3  # standard errors of that correlation
_LEAST_PAIRS = 15  # of neighbours: fewer show no correlation


def margin(size: int) -> float:
    """In log-likelihood. It pays for the search over starts and forms, which BIC does not count."""
    return max(math.log(size), _LEAST_MARGIN)


def _margin_for(fit: Posterior) -> float:
    """None, if episodes have shown that there is poison, and are not just the noise's own tail."""
    is_shown = (fit.data.known == POISONED).any() and fit.model.gold.df >= LIGHT
    return 0.0 if is_shown else margin(len(fit.data))


def beats(chain: Candidate, null: Candidate) -> bool:
    return chain.criterion() - null.criterion() > _margin_for(chain.posterior)


def objection(chain: Candidate, null: Candidate, rows: Integers) -> str:
    """Why a chain that fits better is still no poison, as a sentence; or nothing."""
    if chain.pooled and not null.pooled:  # the clean data vouch for this gold standard alone
        return ""
    fit = chain.posterior
    share = np.average(fit.poisoned, weights=rows * (fit.data.censoring == 0) + SLIGHT)
    poison, (dependence, is_abrupt) = fit.model.poison, _within_bursts(fit)
    is_a_level = poison.beta < 1 / _LASTING and abs(poison.low_share - 0.5) > _ONE_SIDED
    is_held = rows.max() > 1 and share > 0.5  # what is held for most of the time is no fault
    if is_held or (is_a_level and share > (RECURRING if dependence > 0 else PREVAILING)):
        return (
            "The series spends long spells at more than one level, which are all taken as its own."
        )
    contrast, distance = _contrast(fit), _typical_distance(fit)
    is_apart = is_abrupt and contrast > (_GLARING if fit.model.gold.df < _HEAVY else _CLEAR)
    if dependence > _SMOOTH and not is_apart:  # as storms and clouds are
        return "Its unusual spells begin gently and move smoothly, so they are taken as its own."
    if share < PREVAILING and contrast > _CLEAR and distance > _WILD:
        return ""

    gain = chain.criterion() - _rival_criterion(null) - _margin_for(fit)
    is_clear = distance > _OUTLYING and gain > _LEAST_GAIN * fit.poisoned.sum()
    memory = max(np.abs(fit.model.gold.coefficients).max(), abs(1 - poison.alpha - poison.beta))
    if gain > 0 and memory > _TIMELESS and share < MOST_POISON and (is_clear or _is_plain(chain)):
        return ""
    return (
        "Its noise is not normal, or its steps are not linear. That explains it as well as "
        "recurring poison would, so only wild values are flagged."
    )


def stands_out(fit: Posterior) -> bool:
    """Whether the chain's poison stands out as a whole, so that no single value of it need."""
    foreseen = np.abs(fit.table["prediction"] - fit.regressors[0])
    usual_step = weighted_quantile(foreseen, _USUAL_STEP, fit.by_step)
    size = weighted_quantile(np.abs(fit.residuals), 0.5, fit.by_poison)
    least = _VISIBLE if fit.poisoned.mean() > _TAIL else _BEYOND_THE_TAIL
    is_rough = fit.model.gold.df < _HEAVY and fit.model.gold.scale[1:].any()
    is_a_heavy_tail = is_rough and _contrast(fit) < _CLEAR
    return size > _LOST * usual_step and _typical_distance(fit) > least and not is_a_heavy_tail


def _is_plain(chain: Candidate) -> bool:
    """Whether its gold standard is much like the paper's, with no sign of straining to fit."""
    fit, gold = chain.posterior, chain.posterior.model.gold
    is_steady = np.log(fit.variance).std() / 2 < _STEADY
    is_symmetric = abs(gold.skew) < 0.5 and not chain.marginal.is_curved
    return is_steady and is_symmetric and gold.df > _HEAVY


def _typical_distance(fit: Posterior) -> float:
    """The median distance of the poison from the gold standard's prediction, in sds of that."""
    return weighted_quantile(np.abs(fit.residuals) / np.sqrt(fit.spread), 0.5, fit.by_poison)


def _contrast(fit: Posterior) -> float:
    """The poison's median size, over that of the gold standard's own large residuals."""
    sizes = np.abs(fit.residuals)
    own = fit.by_gold * (fit.data.censoring[fit.positions] == 0)
    large = weighted_quantile(sizes, _LARGE, own) + TINY
    return weighted_quantile(sizes, 0.5, fit.by_poison) / large


def _within_bursts(fit: Posterior) -> tuple[float, bool]:
    """Their neighbours' correlation if it is beyond chance, and whether they move abruptly."""
    flagged, values, residuals = (
        fit.poisoned > FLAG_THRESHOLD,
        fit.data.values,
        fit.by_value(fit.residuals),
    )
    within, edge = flagged[1:] & flagged[:-1], flagged[1:] != flagged[:-1]
    steps = np.abs(np.diff(values))
    within &= steps > 0  # a stuck sensor is dependent, and is poison
    if within.sum() < _LEAST_PAIRS:
        return 0.0, True
    # Poison is independent either in its values, or in its distances from the gold standard.
    dependence = min(
        correlation(each[:-1][within], each[1:][within]) for each in (values, residuals)
    )
    if dependence < _BEYOND_CHANCE / math.sqrt(within.sum()):
        dependence = 0.0
    inner = np.median(steps[within])
    is_jagged = inner > np.median(np.abs(residuals[flagged]))
    return dependence, is_jagged or not edge.any() or np.median(steps[edge]) > _ABRUPT * inner


def _rival_criterion(null: Candidate) -> float:
    """BIC of the better `FreeStep`: that of the values, or that of the null's own innovations."""
    fit, data = null.posterior, null.posterior.data
    # A value that is censored, a stray, or after a gap keeps the density that the null gives it.
    paired = np.flatnonzero((np.diff(data.times) == 1) & (data.censoring[1:] == 0)) + 1
    paired = paired[np.maximum(fit.poisoned[paired], fit.poisoned[paired - 1]) < FLAG_THRESHOLD]
    if len(paired) < _LEAST_PAIRS:
        return -math.inf
    penalty, last = math.log(len(data)) / 2, data.values[paired - 1]
    sds, residuals = (fit.by_value(each)[paired] for each in (np.sqrt(fit.spread), fit.residuals))

    def gain(following: Array, scales: Array) -> float:
        law = FreeStep.chosen(last, following, data.resolution / np.median(scales), penalty)
        log_likelihood = np.log(law.density(last, following) / scales).sum()
        return log_likelihood - penalty * law.parameter_count() - fit.log_densities[paired].sum()

    of_values = gain(data.values[paired], np.ones(1)) + fit.model.bic_penalty(len(data))
    return null.criterion() + max(of_values, gain(residuals / sds, sds))
