"""The simplest case, a first-order Gaussian gold standard with training data: exact and quick."""
