"""The baseline: the paper's estimators transcribed as they are written."""

import numpy as np
from scipy.optimize import minimize

from markov_poisoning.arrays import Array


def direct_fit(series: Array, clean: Array, method: str, weight: str, size: int = 128) -> Array:
    """Indicator matrices, built once, and Nelder–Mead on Δ_n."""
    if weight == "uniform":
        knots = np.linspace(series.min(), series.max(), size)
    else:
        knots = np.quantile(series, (np.arange(size) + 0.5) / size)

    def cdfs(values: Array) -> tuple[Array, Array]:
        below = (values[:, None] <= knots).astype(float)
        return below.mean(axis=0), below[:-1].T @ below[1:] / (len(values) - 1)

    (cdf, joint), (gold, gold_joint) = cdfs(series), cdfs(clean)

    def contrast(theta: Array) -> float:
        alpha, beta = theta
        rate = alpha / (alpha + beta)
        poison = (cdf - (1 - rate) * gold) / rate
        deviation = joint - (
            (1 - rate) * (1 - alpha) * gold_joint
            + (1 - rate) * alpha * np.outer(gold, poison)
            + rate * beta * np.outer(poison, gold)
            + rate * (1 - beta) * np.outer(poison, poison)
        )
        return np.mean(deviation**2) if method == "integral" else np.abs(deviation).max()

    return minimize(contrast, [0.5, 0.5], method="Nelder-Mead", bounds=[(0.01, 0.99)] * 2).x
