"""What a fit that was saved in format 1 is in format 2. It knows stored keys only."""

from typing import Any

import numpy as np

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
    if state:
        hold = max(fitted["recording"]["hold"], 1)
        state["last_step"] = state["time"] * hold + state["rows"][-1]
        state["filtered"] = _filtered_states(state["beliefs"]) if state["settled"] >= 0 else None
    return saved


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
