"""The covariance of the general fit, in the sandwich form that estimating equations need."""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth

_STEP = 0.1  # in standard errors: pruning makes the filter too rough for much less


def logit_covariance(posterior: Posterior) -> Array:
    """Of (logit α̂, logit β̂), with the noise of learning the gold standard."""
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
    inverse = _to_theta(model) @ axes[coordinates.chain] @ np.linalg.pinv(jacobian, rcond=1e-4)
    noise = inverse @ axes.T @ blocks
    return noise @ noise.T


def _to_theta(model: Model) -> Array:
    """The derivatives of (logit α, logit β) in the chain's logits."""
    poison = model.poison
    if not poison.alternating:
        return np.diag([1.0, -1.0])
    slopes = (
        poison.entering[1:] * (1 - poison.entering[1:]) * [poison.low_share, 1 - poison.low_share]
    )
    return np.array([[1, 0, 0], [0, *(-slopes / (poison.beta * (1 - poison.beta)))]])
