"""The keys of a saved fit, and the way to and from JSON.

`KEYS` is the format: a stored key never changes, and the attribute beside it is free to. The
attributes' annotations say what each value becomes, so a file can run no code.
"""

import json
import math
import zlib
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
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
    """Each stored key with its attribute. Those in `same` have the attribute's name."""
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
_DTYPES: dict[Any, type] = {Array: float, Integers: np.intp, Flags: bool}


def encode(value: Any) -> Any:
    """A number that is not finite becomes its name, which JSON can hold."""
    if keys := KEYS.get(type(value)):
        return {key: encode(getattr(value, attribute)) for key, attribute in keys.items()}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def decode(content: Any, kind: Any) -> Any:
    """Raises a KeyError, a TypeError or a ValueError if the content is not of that kind."""
    if kind in _DTYPES:
        return np.array(list(content), dtype=_DTYPES[kind])
    if get_origin(kind) in (Union, UnionType):
        options = get_args(kind)
        if content is None and NoneType in options:
            return None
        fitting = [each for each in options if each in KEYS and set(KEYS[each]) <= set(content)]
        return decode(content, [*fitting, *options][0])
    if kind in KEYS:
        hints = get_type_hints(kind)
        return kind(**{name: decode(content[key], hints[name]) for key, name in KEYS[kind].items()})
    return (get_origin(kind) or kind)(content)


def checksum(content: Any) -> str:
    """Of encoded content. It ignores spacing, order, and how a number is written."""
    floats = json.loads(json.dumps(content), parse_int=_unsigned_zero, parse_float=_unsigned_zero)
    return f"{zlib.crc32(json.dumps(floats, sort_keys=True).encode()):08x}"


def _unsigned_zero(number: str) -> float:
    return float(number) + 0.0
