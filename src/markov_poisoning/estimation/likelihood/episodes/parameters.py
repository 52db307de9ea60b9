"""What the search for episodes learns of a series, and holds fixed in decoding."""

from dataclasses import dataclass

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.episodes.steps import StepLaw


@dataclass(frozen=True, eq=False)
class Repeats:
    least_chance: float  # of a repeat, as the series' own long runs show it
    resting: Array  # values at which it spends so much time that it is not stuck there
    size: int  # of the series: the longer it is, the longer its runs by chance


@dataclass(frozen=True, eq=False)
class EpisodeParameters:
    centre: float
    unit: float  # the rest is in this unit, about that centre
    law: StepLaw
    season: Array  # the usual step at each phase
    levels: Array  # increasing, with as many in a range as the series spends of its time there
    repeats: Repeats
    shift_rates: Array
    entry_rate: float
    shortest: int = 0  # in rows: briefer bursts are the chain's, if it has many of them
