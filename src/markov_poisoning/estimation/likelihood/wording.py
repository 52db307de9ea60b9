"""The model that was chosen, in words."""

from typing import Any

import numpy as np

from markov_poisoning.estimation.likelihood.general.model import (
    LAGS,
    NORMAL,
    GoldModel,
    PoisonModel,
)


def describe_gold(gold: GoldModel, marginal: Any) -> str:
    noise = "skewed noise" if gold.skew else "normal noise"
    tails = f"heavy tails (t, {gold.freedom:g} df)" if gold.freedom < NORMAL else noise
    features = {
        tails: True,
        "skew": gold.skew and gold.freedom < NORMAL,
        "a drifting level": gold.coefficients[LAGS:].any(),
        f"a season of {len(gold.intercepts)} steps": len(gold.intercepts) > 1,
        "a moving scale": gold.scale[1:].any(),
        "a marginal that is not normal": marginal.is_curved,
    }
    order = np.count_nonzero(gold.coefficients[:LAGS])
    return f"The gold standard is an autoregression of order {order}, with {_listed(features)}."


def describe_poison(poison: PoisonModel) -> str:
    count, weights = len(poison.means), poison.weights.max(axis=0)
    ways = {
        "replaces values": weights[:count][~poison.relative].sum() + weights[count] > 0.1,
        "lands beside values": weights[:count][poison.relative].sum() > 0.1,
        "sticks": weights[count + 1 :].sum() > 0.1,
        "swings between low and high": poison.swings,
    }
    return f"The poison {_listed(ways)}."


def _listed(present: dict[str, Any]) -> str:
    *others, last = (words for words, holds in present.items() if holds)
    return f"{', '.join(others)} and {last}" if others else last
