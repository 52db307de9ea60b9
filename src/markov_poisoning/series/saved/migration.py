"""What a fit that was saved in format 1 is in format 2. It knows stored keys only."""

from typing import Any

import numpy as np

from markov_poisoning.arrays import MAX_VALUES

_RENAMED = {
    "learnt": "fitted",
    "carried": "state",
    "habits": "episodes",
    "for_repair": "stationary_gold",
    "bend": "transformation",
    "jump_rate": "level_shift_rate",
    "jump_rates": "level_shift_rates",
    "blip_rate": "additive_outlier_rate",
}
_REGRESSORS = 8  # of the gold standard, in both formats


def from_format_1(content: Any) -> dict[str, Any]:
    saved = _renamed(content)
    fitted, state = saved["fitted"], saved["state"]
    saved["log_density"] = fitted and fitted["log_density"]
    if fitted:
        fitted["least_size"] = fitted["least_change"] = 0
        if episodes := fitted["episodes"]:
            episodes["shortest"] = 0 if episodes["are_rare"] else MAX_VALUES
    saved["limits"] = _limits(fitted, saved["estimates"]["n"])
    watch = {"level": "nan", "base": 0, "side": 0}
    saved["review_state"] = {"recent": [], "run": 0, "excursion": watch, "shift": watch}
    if state:
        hold = max(fitted["recording"]["hold"], 1)
        state["last_step"] = state["time"] * hold + state["rows"][-1]
        state["filtered"] = _filtered_states(state["beliefs"]) if state["settled"] >= 0 else None
    return saved


def _limits(fitted: Any, n: int) -> dict[str, Any]:
    """Format 1 had no review. These limits are cautious ones, from the range that it does hold."""
    limits = {"centre": 0, "memory": n, "flat": "inf", "excursion": "inf", "shift": "inf"}
    if not fitted:
        return limits
    (low, high), recording = fitted["extremes"], fitted["recording"]
    limits["centre"] = (low + high) / 2
    if not recording["turn"] and high > low:
        limits["excursion"] = limits["shift"] = high - low
    # No run of one value was as long as the series, and a quarter of it is seldom a calm.
    return limits | {"flat": n / 4}


def _renamed(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    return {_RENAMED.get(key, key): _renamed(value) for key, value in content.items()}


def _filtered_states(beliefs: list[list[float]]) -> dict[str, Any] | None:
    """Format 1 has one flat row for each state, with some working space before its last five."""
    if not beliefs:
        return None
    ends = np.cumsum([2, _REGRESSORS, _REGRESSORS**2, _REGRESSORS])
    first, expected, covariance, _, last = np.hsplit(np.array(beliefs), ends)
    return {
        "states": first[:, 0],
        "probability": first[:, 1],
        "expected": expected,
        "covariance": covariance.reshape(-1, _REGRESSORS, _REGRESSORS),
        **dict(zip(("fast", "slow", "low", "high", "surge"), last.T, strict=True)),
    }
