"""The model that was chosen, in words."""

import math
from typing import Any

from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.likelihood.general.model import PoisonModel
from markov_poisoning.estimation.likelihood.recording import Recording

_WORTH_NAMING = 0.1  # of the poison


def describe_gold(form: Choices) -> str:
    if form["free_step"]:
        return (
            "The gold standard is a first-order threshold autoregression with noise of any shape, "
            "as the clean data show it."
        )
    df, noise = form["degrees_of_freedom"], "skewed noise" if form["skew"] else "normal noise"
    features = {
        f"heavy tails (t, {df:g} df)" if df else noise: True,
        "skew": form["skew"] and df,
        "a drifting level": form["drift"],
        f"a season of {form['period']} steps": form["period"],
        "a moving scale": form["moving_scale"],
        "a marginal that is not normal": form["transform"],
        "frequent small blips, which are taken as noise": form["blips"],
    }
    order = form["order"]
    return f"The gold standard is an autoregression of order {order}, with {_listed(features)}."


def describe_recording(recording: Recording) -> str:
    ways = {
        f"held for about {recording.hold} rows": recording.hold > 1,
        "often held from one row to the next": recording.hold == 1,
        f"censored at a floor of {recording.floor:g}": math.isfinite(recording.floor),
        f"censored at a ceiling of {recording.ceiling:g}": math.isfinite(recording.ceiling),
        f"wrapped at {recording.turn or 0:g}": recording.turn,
    }
    return f"Values are {_listed(ways)}." if any(ways.values()) else ""


def describe_poison(poison: PoisonModel) -> str:
    count, weights = len(poison.means), poison.weights.max(axis=0)
    ways = {
        "replaces values": weights[:count][~poison.relative].sum() + weights[count] > _WORTH_NAMING,
        "lands beside values": weights[:count][poison.relative].sum() > _WORTH_NAMING,
        "sticks": weights[count + 1 :].sum() > _WORTH_NAMING,
        "alternates between low and high": poison.alternating,
    }
    return f"The poison {_listed(ways)}."


def describe_episodes(count: int) -> str:
    if count > 1:
        return f"{count:,} bursts are episodes, each with a level and a length of its own."
    return "One burst is an episode, with a level and a length of its own." if count else ""


def _listed(present: dict[str, Any]) -> str:
    *others, last = (words for words, holds in present.items() if holds)
    return f"{', '.join(others)} and {last}" if others else last
