"""The likelihood estimator: an exact filter for a first-order gold standard."""
