"""A model of fixed form is one vector, with estimating equations and a sandwich covariance.

The covariance is J⁻¹·V·J⁻ᵀ. J is the Jacobian of the equations, by finite differences, and V is the
variance of their sum, from blocks of the series.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, softmax

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.general.model import CONTEXTS, SwitchingModel
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures, chain_moves
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth

_FAR = 30  # a logarithm: a leap may overshoot, and exp must stay finite
_FARTHEST_LOGIT = 16  # a transition probability then stays about 1e-7 from 0 and 1

# These were set by trial.
_BLOCK = 40  # values: beyond the memory of most chains and gold standards
_STEP = 0.1  # in standard errors: pruning makes the filter too rough for much less
_FLATTEST = 1e-4  # of J's largest singular value: flatter directions are left out of its inverse


class Coordinates:
    """The map between models of one form and vectors.

    A vector holds the chain's logits, φ, the intercept, the scale, the normals and the log weights.
    The innovations' shape, the rate of level shifts and the season's shape are held as they are.
    """

    def __init__(self, model: SwitchingModel) -> None:
        self._model, gold, poison = model, model.gold, model.poison
        self._lags, self._scales = gold.coefficients != 0, np.append(True, gold.scale[1:] != 0)
        # For each context, the row of the parameters that it uses.
        self._chain_row = np.arange(CONTEXTS).clip(max=1 + poison.alternating)
        self._weight_row = np.arange(CONTEXTS) * poison.alternating
        self.chain = slice(0, 2 + poison.alternating)

    def _parts(self, model: SwitchingModel) -> list[Array]:
        """Return the pieces of the vector, in their order."""
        gold, poison = model.gold, model.poison
        weights = poison.weights[: self._weight_row[-1] + 1]
        of_gold = [gold.coefficients[self._lags], gold.intercepts[:1], gold.scale[self._scales]]
        of_poison = [poison.means, np.log(poison.sds), np.log(weights).ravel()]
        return [logit(poison.entering[self.chain]), *of_gold, *of_poison]

    def of(self, model: SwitchingModel) -> Array:
        """Return the vector of a `model` that has this form."""
        return np.concatenate(self._parts(model))

    def unbounded(self) -> Flags:
        """Return whether each coordinate is free to move.

        All are, but each context's largest weight, and the strays', which is usually at its bound.
        """
        poison = self._model.poison
        weights = poison.weights[: self._weight_row[-1] + 1]
        free = weights < weights.max(axis=1, keepdims=True)
        free[:, len(poison.means)] = False
        return np.append(np.ones(len(self.of(self._model)) - free.size, dtype=bool), free)

    def model_at(self, vector: Array) -> SwitchingModel:
        """Return the model that has this `vector`."""
        gold, poison = self._model.gold, self._model.poison
        ends = np.cumsum([len(part) for part in self._parts(self._model)])
        chain, lags, intercept, scales, means, sds, weights = np.split(vector, ends[:-1])
        coefficients, scale = gold.coefficients.copy(), gold.scale.copy()
        coefficients[self._lags], scale[self._scales] = lags, scales
        intercepts = gold.intercepts + intercept - gold.intercepts[0]
        weights = softmax(weights.reshape(-1, poison.weights.shape[1]).clip(-_FAR, _FAR), axis=1)
        entering = expit(chain.clip(-_FARTHEST_LOGIT, _FARTHEST_LOGIT))[self._chain_row]
        return SwitchingModel(
            replace(gold, coefficients=coefficients, intercepts=intercepts, scale=scale),
            replace(
                poison,
                entering=entering,
                weights=weights[self._weight_row],
                means=means,
                sds=np.exp(sds.clip(-_FAR, _FAR)),
            ),
        )

    def block_sums(self, posterior: Posterior) -> Array:
        """Return the equations' sums over blocks so long that they are nearly independent."""
        blocks = posterior.positions // _BLOCK
        return np.array([np.bincount(blocks, terms) for terms in self.equations(posterior)])

    def equations(self, posterior: Posterior) -> Array:
        """Return each row's term in each estimating equation, as (coordinates, rows)."""
        poison = posterior.model.poison
        entered, left = chain_moves(posterior)
        of_chain = entered - (entered + left) * poison.entering[:, None]

        t, slopes, precisions = posterior.unskewed(posterior.residuals)
        by_mean, ones = posterior.by_step * precisions * t * slopes, np.ones(len(t))
        by_scale = (by_mean * posterior.residuals - posterior.by_step) / 2
        of_mean = np.vstack([posterior.regressors[self._lags], ones]) * by_mean
        of_scale = np.vstack([ones, posterior.scale_regressors])[self._scales] * by_scale

        mixtures = Mixtures(posterior)
        offsets, variances, shares = mixtures.shares(poison)
        of_normals = shares[: len(offsets)] / variances
        by_sd = of_normals * (offsets**2 / variances - 1) * poison.sds[:, None] ** 2
        contexts = mixtures.contexts if poison.alternating else np.ones((1, len(mixtures.rows)))
        by_weight = [
            context * (shares - mixtures.chances * weights[:, None])
            for context, weights in zip(contexts, poison.weights, strict=False)
        ]
        of_mixture = np.vstack([of_normals * offsets, by_sd, *by_weight])
        of_poison = np.zeros((len(of_mixture), len(ones)))
        of_poison[:, mixtures.rows] = of_mixture
        tied = np.eye(self.chain.stop)[self._chain_row].T
        return np.vstack([tied @ of_chain, of_mean, of_scale, of_poison])


def logit_covariance(posterior: Posterior) -> Array:
    """Return the covariance of (logit α̂, logit β̂), with the noise of learning the rest."""
    data, model = posterior.data, posterior.model
    coordinates = Coordinates(model)
    terms, position = coordinates.equations(posterior), coordinates.of(model)
    blocks = coordinates.block_sums(posterior)
    totals = blocks.sum(axis=1)
    blocks -= blocks.mean(axis=1, keepdims=True)

    # In whitened coordinates, as φ's are nearly collinear. The added units bound a flat one's step.
    variances, axes = np.linalg.eigh(terms @ terms.T + np.eye(len(terms)))
    axes /= np.sqrt(variances.clip(1))

    def slope(axis: Array) -> Array:
        moved = smooth(data, coordinates.model_at(position + _STEP * axis))
        return axes.T @ (totals - coordinates.equations(moved).sum(axis=1)) / _STEP

    jacobian = np.transpose([slope(axis) for axis in axes.T])
    inverse_jacobian = np.linalg.pinv(jacobian, rcond=_FLATTEST)
    inverse = _to_theta(model) @ axes[coordinates.chain] @ inverse_jacobian
    noise = inverse @ axes.T @ blocks
    return noise @ noise.T


def _to_theta(model: SwitchingModel) -> Array:
    """Return the derivatives of (logit α, logit β) in the chain's logits."""
    poison = model.poison
    if not poison.alternating:
        return np.diag([1.0, -1.0])
    staying, shares = poison.entering[1:], [poison.low_share, 1 - poison.low_share]
    of_beta = -staying * (1 - staying) * shares
    return np.array([[1, 0, 0], [0, *(of_beta / (poison.beta * (1 - poison.beta)))]])
