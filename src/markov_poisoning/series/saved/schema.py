"""The format of a saved fit: its keys, its version and its checksum.

A stored key in `KEYS` never changes, but the attribute beside it is free to.
"""

import json
import zlib
from typing import Any

from markov_poisoning.codec import Codec
from markov_poisoning.estimation.likelihood.episodes.steps import (
    EpisodeParameters,
    Repeats,
    StepLaw,
)
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.fitted import FilterState, FittedModel
from markov_poisoning.estimation.likelihood.free_step import FreeStep, NormalMixture
from markov_poisoning.estimation.likelihood.general.model import (
    GoldModel,
    Marginal,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.posterior import FilteredStates
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.ties import Ties
from markov_poisoning.series.review import Limits, ReviewState, Watch
from markov_poisoning.series.saved.record import Ending, Estimates, Saved

VERSION = 2


def _keys(same: str, **others: str) -> dict[str, str]:
    """Return each stored key with its attribute. Those in `same` have the attribute's name."""
    return {key: key for key in same.split()} | others


KEYS: dict[type, dict[str, str]] = {
    Saved: _keys(
        "estimates name unit tolerance fitted log_density state limits review_state ending"
    ),
    Estimates: _keys(
        "method n alpha beta poison_coefficient intervals covariance converged on_boundary model "
        "description poison"
    ),
    FittedModel: _keys(
        "recording marginal model ties episodes least_size least_change stationary_gold extremes"
    ),
    RecordingModel: _keys("resolution hold floor ceiling turn seam"),
    Marginal: _keys("centre unit transformation straight_below"),
    CopulaAR1: _keys("knots levels correlation"),
    MarkovGold: _keys("centre unit step edges correlation"),
    FreeStep: _keys("cuts lines noise resolution"),
    NormalMixture: _keys("weights means sds"),
    SwitchingModel: _keys("gold poison"),
    GoldModel: _keys(
        "coefficients intercepts scale typical_variance df skew",
        level_shift_rate="shift_rate",
        additive_outlier_rate="outlier_rate",
    ),
    PoisonModel: _keys("entering weights means sds relative alternating low_share"),
    Ties: _keys("atoms widths resolution"),
    EpisodeParameters: _keys(
        "centre unit law season levels repeats entry_rate shortest", level_shift_rates="shift_rates"
    ),
    StepLaw: _keys("lags spreads df is_local is_coarse"),
    Repeats: _keys("least_chance resting size"),
    FilterState: _keys("rows scores scale latest flagged settled last_step filtered"),
    FilteredStates: _keys("states probability expected covariance fast slow low high surge"),
    Limits: _keys("centre memory flat excursion shift"),
    ReviewState: _keys("recent run excursion shift"),
    Watch: _keys("level base side"),
    Ending: _keys("kind times step"),
}
_CODEC = Codec(KEYS, names_non_finite=True)
encode, decode = _CODEC.encode, _CODEC.decode


def checksum(content: Any) -> str:
    """Return a checksum of encoded content that ignores order and how a number is written."""
    floats = json.loads(json.dumps(content), parse_int=_unsigned_zero, parse_float=_unsigned_zero)
    return f"{zlib.crc32(json.dumps(floats, sort_keys=True).encode()):08x}"


def _unsigned_zero(number: str) -> float:
    return float(number) + 0.0
