import numpy as np


def by_threshold(series, training):
    """Flags what lies far above the median, and returns all that a mapping may hold."""
    flagged = series > np.median(series) + 5
    return {
        "alpha": flagged[1:][~flagged[:-1]].mean(),
        "beta": 1 - flagged[1:][flagged[:-1]].mean(),
        "probabilities": flagged * 1.0,
        "repaired": np.where(flagged, np.median(series), series),
        "converged": True,
    }
