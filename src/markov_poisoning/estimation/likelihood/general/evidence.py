"""These tests decide whether there is a chain of poison at all. Its evidence must come from time.

A mixture fits any marginal better than one normal does, so beating the gold standard alone is not
enough. The chain must also beat a rival with free noise and a free one-step law, or be wild.

The poison's *distance* is its median distance from the prediction, in sds of the prediction. Its
*contrast* is its median size over that of the gold standard's own large residuals. The tests are
heuristics, and their thresholds were set by trial.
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
from markov_poisoning.estimation.likelihood.readings import POISONED, PREVAILING, RECURRING
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.model.chain import FLAG_THRESHOLD

_LEAST_MARGIN = 7.0  # in log-likelihood: BIC alone is too lenient with a short series
_LARGE = 0.95  # the quantile of the gold standard's residuals that a contrast is taken against
_HEAVY = 5  # degrees of freedom, below which the tails say little of what is too far out

# Is it a second level of the series?
_LASTING = 10  # values in a row: a state that lasts so long on average may be a level
_ONE_SIDED = 0.4  # from an even split: nine tenths of the poison lie on one side
_MOSTLY = 0.5  # of the rows: what is held for most of the time is no fault

# Is it weather?
_SMOOTH = 0.3  # the correlation of neighbours in a burst: well beyond what selection causes
_BEYOND_CHANCE = 3  # standard errors of that correlation
_LEAST_PAIRS = 15  # of neighbours: fewer show no correlation
_ABRUPT = 2.0  # how many times the steps within a burst its edges must be
_CLEAR = 3.0  # a contrast: heavy tails alone do not reach it
_GLARING = 10.0  # a contrast: nor do clouds, in the heavy tails of sunshine

# Is it misfit?
_WILD = 5.0  # a distance: normal noise goes further once in two million values
_OUTLYING = 3.0  # a distance: nearer poison may be mere misfit of the gold standard
_LEAST_GAIN = 0.15  # over the rival, for each poisoned value: misfit alone gains less
_TIMELESS = 0.2  # with less memory in both processes, the fit is a mere mixture
_STEADY = 0.12  # the sd of log s: a scale that moves less is as good as constant
_SLIGHT_SKEW = 0.5  # less is as good as symmetric

# Does it stand out as a whole?
_VISIBLE = 2.0  # a distance: most of any nearer poison looks like the gold standard
_TAIL, _BEYOND_THE_TAIL = 0.05, 3.5  # a share, and a distance: rarer, nearer poison is a heavy tail
_USUAL_STEP = 0.8  # a quantile of the steps that the gold standard foresees, as it does a weekend
_LOST = 0.75  # of that step: smaller poison is lost among such steps, as holidays are


def margin(size: int) -> float:
    """Return the log-likelihood by which a chain must win.

    It pays for the search over starts and forms, which BIC does not count.
    """
    return max(math.log(size), _LEAST_MARGIN)


def _margin_for(fit: Posterior) -> float:
    """Return the margin, or 0 if known poison has been seen beside noise with light tails."""
    is_shown = (fit.data.known == POISONED).any() and fit.model.gold.df >= LIGHT
    return 0.0 if is_shown else margin(len(fit.data))


def beats(chain: Candidate, null: Candidate) -> bool:
    """Return whether the chain's BIC beats that of the `null` by the margin."""
    return chain.criterion() - null.criterion() > _margin_for(chain.posterior)


def objection(chain: Candidate, null: Candidate, rows: Integers) -> str:
    """Return a sentence on why a chain that fits better is still no poison, or else "".

    `rows` is the number of rows that each reading fills.
    """
    if chain.pooled and not null.pooled:  # the clean data vouch for this gold standard alone
        return ""
    fit = chain.posterior
    share = np.average(fit.poisoned, weights=rows * (fit.data.censoring == 0) + SLIGHT)
    poison = fit.model.poison
    dependence, is_abrupt = _within_bursts(fit)

    is_lasting = poison.beta < 1 / _LASTING
    is_one_sided = abs(poison.low_share - 0.5) > _ONE_SIDED
    is_common = share > (RECURRING if dependence > 0 else PREVAILING)
    is_mostly_held = rows.max() > 1 and share > _MOSTLY
    if is_mostly_held or (is_lasting and is_one_sided and is_common):
        return (
            "The series spends long spells at more than one level, which are all taken as its own."
        )

    contrast, distance = _contrast(fit), _typical_distance(fit)
    is_apart = is_abrupt and contrast > (_GLARING if fit.model.gold.df < _HEAVY else _CLEAR)
    if dependence > _SMOOTH and not is_apart:  # as storms and clouds are
        return "Its unusual spells begin gently and move smoothly, so they are taken as its own."

    is_wild = share < PREVAILING and contrast > _CLEAR and distance > _WILD
    if is_wild:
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
    """Return whether the chain's poison stands out as a whole, so that no single value need."""
    foreseen = np.abs(fit.table["prediction"] - fit.regressors[0])
    usual_step = weighted_quantile(foreseen, _USUAL_STEP, fit.by_step)
    size = weighted_quantile(np.abs(fit.residuals), 0.5, fit.by_poison)
    least = _VISIBLE if fit.poisoned.mean() > _TAIL else _BEYOND_THE_TAIL
    is_rough = fit.model.gold.df < _HEAVY and fit.model.gold.scale[1:].any()
    is_a_heavy_tail = is_rough and _contrast(fit) < _CLEAR
    return size > _LOST * usual_step and _typical_distance(fit) > least and not is_a_heavy_tail


def _is_plain(chain: Candidate) -> bool:
    """Return whether its gold standard is much like the paper's, with no sign of straining."""
    fit, gold = chain.posterior, chain.posterior.model.gold
    is_steady = np.log(fit.variance).std() / 2 < _STEADY
    is_symmetric = abs(gold.skew) < _SLIGHT_SKEW and not chain.marginal.is_curved
    return is_steady and is_symmetric and gold.df > _HEAVY


def _typical_distance(fit: Posterior) -> float:
    """Return the poison's median distance from the prediction, in sds of the prediction."""
    return weighted_quantile(np.abs(fit.residuals) / np.sqrt(fit.spread), 0.5, fit.by_poison)


def _contrast(fit: Posterior) -> float:
    """Return the poison's median size, over that of the gold standard's own large residuals."""
    sizes = np.abs(fit.residuals)
    own = fit.by_gold * (fit.data.censoring[fit.positions] == 0)
    large = weighted_quantile(sizes, _LARGE, own) + TINY
    return weighted_quantile(sizes, 0.5, fit.by_poison) / large


def _within_bursts(fit: Posterior) -> tuple[float, bool]:
    """Return the correlation of neighbours within bursts, and whether bursts move abruptly.

    A correlation that chance could explain is given as 0.
    """
    flagged = fit.poisoned > FLAG_THRESHOLD
    values, residuals = fit.data.values, fit.by_value(fit.residuals)
    within, edge = flagged[1:] & flagged[:-1], flagged[1:] != flagged[:-1]
    steps = np.abs(np.diff(values))
    within &= steps > 0  # a stuck sensor is dependent, and is poison
    if within.sum() < _LEAST_PAIRS:
        return 0.0, True
    # Poison is independent either in its values, or in its distances from the gold standard.
    dependence = min(
        correlation(each[:-1][within], each[1:][within]) for each in (values, residuals)
    )
    chance_level = _BEYOND_CHANCE / math.sqrt(within.sum())  # the standard error is 1/√n
    if dependence < chance_level:
        dependence = 0.0
    inner = np.median(steps[within])
    is_jagged = inner > np.median(np.abs(residuals[flagged]))
    has_sharp_edges = not edge.any() or np.median(steps[edge]) > _ABRUPT * inner
    return dependence, is_jagged or has_sharp_edges


def _rival_criterion(null: Candidate) -> float:
    """Return the BIC of the better `FreeStep`: of the values, or of the null's innovations."""
    fit, data = null.posterior, null.posterior.data
    # A value that is censored, a stray, or after a gap keeps the density that the null gives it.
    paired = np.flatnonzero((np.diff(data.times) == 1) & (data.censoring[1:] == 0)) + 1
    paired = paired[np.maximum(fit.poisoned[paired], fit.poisoned[paired - 1]) < FLAG_THRESHOLD]
    if len(paired) < _LEAST_PAIRS:
        return -math.inf
    penalty, last = math.log(len(data)) / 2, data.values[paired - 1]
    sds, residuals = (fit.by_value(each)[paired] for each in (np.sqrt(fit.spread), fit.residuals))

    def gain(following: Array, scales: Array) -> float:
        """Return a free step's log-likelihood less its penalty, over the null's log-likelihood."""
        law = FreeStep.chosen(last, following, data.resolution / np.median(scales), penalty)
        log_likelihood = np.log(law.density(last, following) / scales).sum()
        return log_likelihood - penalty * law.parameter_count() - fit.log_densities[paired].sum()

    of_values = gain(data.values[paired], np.ones(1)) + fit.model.bic_penalty(len(data))
    of_innovations = gain(residuals / sds, sds)
    return null.criterion() + max(of_values, of_innovations)
