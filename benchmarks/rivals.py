"""Ways to flag and repair a series. Each gives the flags, and the repaired series or None."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import markov_poisoning as mp
from markov_poisoning.arrays import Array, Flags

Found = tuple[Flags, Array | None]
HAMPEL_SETTINGS = list(product((5, 7, 11, 21, 51, 101), (2, 2.5, 3, 4, 5, 7)))


def ours(series: Array, clean: Array | None = None) -> Found:
    fit = mp.fit(series, clean)
    return fit.probabilities > 0.5, fit.repaired


def _windows(series: Array, width: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(np.pad(series, width // 2, "reflect"), width)


def hampel(series: Array, width: int = 11, threshold: float = 3) -> Found:
    windows = _windows(series, width)
    median = np.median(windows, axis=1)
    sd = 1.4826 * np.median(np.abs(windows - median[:, None]), axis=1)
    flagged = np.abs(series - median) > threshold * sd
    return flagged, np.where(flagged, median, series)


def twenty_percent(series: Array) -> Found:
    median = pd.Series(series).rolling(11, center=True, min_periods=1).median().to_numpy()
    return np.abs(series - median) > 0.2 * median, None


def lipponen_tarvainen(intervals: Array) -> Found:
    """NeuroKit2 marks beats. An interval is flagged if it ends on one."""
    import neurokit2

    beats = np.append(0, np.cumsum(intervals)).round().astype(int)
    info, _ = neurokit2.signal_fixpeaks(beats, sampling_rate=1000, iterative=False, method="Kubios")
    marked = np.zeros(len(beats), dtype=bool)
    for kind in ("ectopic", "missed", "extra", "longshort"):
        marked[np.array(info[kind], dtype=int)] = True
    return marked[1:], None


def markov_autoregression(series: Array) -> Found:
    """Two regimes of order 1, each with its variance. The noisier one is taken as the poison."""
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

    standardised = (series - series.mean()) / series.std()  # it can fail on raw units
    with warnings.catch_warnings(action="ignore"):
        fit = MarkovAutoregression(standardised, 2, 1, switching_variance=True).fit(disp=False)
    noisier = fit.params[fit.model.parameters["variance"]].argmax()
    return np.append(False, fit.smoothed_marginal_probabilities[:, noisier] > 0.5), None
