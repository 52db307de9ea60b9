"""Ways to flag and repair a series. Each gives the flags, and the repaired series or None."""

import warnings
from functools import cache
from itertools import product

import neurokit2
import numpy as np
import pandas as pd
import saqc
from ioos_qc import qartod
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import markov_poisoning as mp
from markov_poisoning.arrays import Array, Flags

Found = tuple[Flags, Array | None]
HAMPEL_SETTINGS = list(product((5, 7, 11, 21, 51, 101), (2, 2.5, 3, 4, 5, 7)))
HAMPEL_PIECE = 50_000  # values at a time, or the filter would be slowed by its memory
UNI_LOF_THRESH = 1.5
UNI_LOF_SETTINGS = (
    "flagUniLOF with its defaults, which estimate the cutoff. Where that fails, thresh is "
    f"{UNI_LOF_THRESH}, as in its documentation."
)
# QARTOD leaves its thresholds to an operator who knows the sensor. These come from the series, by
# the customary three sds. Rounded series repeat themselves, so their flat lines must be longer.
QARTOD_SDS, QARTOD_REPEATS, QARTOD_RUNS = 3, 5, 0.99
QARTOD_SETTINGS = (
    f"gross range, the mean ± {QARTOD_SDS} sd; spike, {QARTOD_SDS} sd of the steps; rate of "
    f"change, {QARTOD_SDS} sd of the series in one step; flat line, a run of equal values longer "
    f"than {QARTOD_REPEATS} and than {QARTOD_RUNS:.0%} of the series' runs. A value is flagged if "
    "any test calls it suspect or failed."
)


def ours(series: Array, clean: Array | None = None) -> Found:
    fit = mp.fit(series, clean)
    return fit.flagged, fit.repaired


@cache
def warm_up() -> None:
    """Loads the compiled code, once in each process, so that it is not timed."""
    ours(np.append(np.sin(np.arange(99)), 9))


def hampel(series: Array, width: int = 11, threshold: float = 3) -> Found:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(series, width // 2, "reflect"), width)
    median, sd = np.empty((2, len(series)))
    for start in range(0, len(series), HAMPEL_PIECE):
        piece = slice(start, start + HAMPEL_PIECE)
        median[piece] = np.median(windows[piece], axis=1)
        sd[piece] = 1.4826 * np.median(np.abs(windows[piece] - median[piece, None]), axis=1)
    flagged = np.abs(series - median) > threshold * sd
    return flagged, np.where(flagged, median, series)


def _clock(series: Array) -> pd.DatetimeIndex:
    """A second for each row, so that thresholds in seconds count rows."""
    return pd.date_range("2000", periods=len(series), freq="s")


def uni_lof(series: Array) -> Found:
    # SaQC finds its cutoff by a k-means that draws its starts from NumPy's global generator.
    np.random.seed(0)  # noqa: NPY002
    table = saqc.SaQC(pd.DataFrame({"value": series}, _clock(series)))
    try:
        checked = table.flagUniLOF("value")
    except IndexError:  # SaQC 2.9 cannot estimate the cutoff of some series
        checked = table.flagUniLOF("value", thresh=UNI_LOF_THRESH)
    return checked.flags["value"].to_numpy() > saqc.UNFLAGGED, None


def qartod_tests(series: Array) -> Found:
    reach, steps, clock = QARTOD_SDS * series.std(), np.diff(series), _clock(series)
    runs = np.diff(np.flatnonzero(np.r_[True, steps != 0, True]))
    flat = max(QARTOD_REPEATS, int(np.quantile(runs, QARTOD_RUNS)))
    results = [
        qartod.gross_range_test(series, (series.mean() - reach, series.mean() + reach)),
        qartod.spike_test(series, suspect_threshold=QARTOD_SDS * steps.std()),
        qartod.rate_of_change_test(series, clock, reach),
        qartod.flat_line_test(series, clock, flat, flat, tolerance=np.finfo(float).tiny),
    ]
    alarms = [qartod.QartodFlags.SUSPECT, qartod.QartodFlags.FAIL]
    return np.isin(results, alarms).any(axis=0), None


def twenty_percent(series: Array) -> Found:
    median = pd.Series(series).rolling(11, center=True, min_periods=1).median().to_numpy()
    return np.abs(series - median) > 0.2 * median, None


def lipponen_tarvainen(intervals: Array) -> Found:
    """NeuroKit2 marks beats. An interval is flagged if it ends on one."""
    beats = np.append(0, np.cumsum(intervals)).round().astype(int)
    info, _ = neurokit2.signal_fixpeaks(beats, sampling_rate=1000, iterative=False, method="Kubios")
    marked = np.zeros(len(beats), dtype=bool)
    for kind in ("ectopic", "missed", "extra", "longshort"):
        marked[np.array(info[kind], dtype=int)] = True
    return marked[1:], None


def markov_autoregression(series: Array) -> Found:
    """Two regimes of order 1, each with its variance. The noisier one is taken as the poison."""
    standardised = (series - series.mean()) / series.std()  # it can fail on raw units
    with warnings.catch_warnings(action="ignore"):
        fit = MarkovAutoregression(standardised, 2, 1, switching_variance=True).fit(disp=False)
    noisier = fit.params[fit.model.parameters["variance"]].argmax()
    return np.append(False, fit.smoothed_marginal_probabilities[:, noisier] > 0.5), None
