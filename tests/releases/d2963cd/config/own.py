import numpy as np

import markov_poisoning as mp


def moving_sum(rng, size, width):
    return np.convolve(rng.normal(1, 1, size + width - 1), np.ones(width), "valid")


def coarse(series, training):
    return mp.fit(series, training, method="integral", knots=16)


def by_kind(series, training):
    """No estimator: it touches each documented attribute of the training data."""
    if training.kind == "exact":
        knots = training.mean + training.sd * np.array([0.0, 1.0])
        return training.cdf(knots)[1] * training.correlation, training.joint_cdf(knots)[0, 1]
    correlation = np.corrcoef(*training.pairs())[0, 1]
    return {"alpha": np.mean(series > training.values.mean()), "beta": correlation}
