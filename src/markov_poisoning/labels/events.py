"""An estimator of labels is given a `LabelProblem`, whose sequences hold the labels as codes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.problem import Options

GAP = -1  # the code of a missing label
ACTIONS = ("replace", "insert")  # what the poison does with its labels
MAX_LABELS = 200  # kinds. The time for a step of the filter grows as the square of their number
MAX_CONTEXT = 6  # labels. It bounds the time that is spent on choosing contexts
MOST_SEARCHED = 100_000  # labels. To save time, a longer sequence is sampled for the estimates
LEAST_EVIDENCE = 5.0  # of poison, as a log-likelihood ratio: what fitting α and β seldom gains
IMPOSSIBLE = 1e-12  # the chance of what given transitions forbid, so that the filter never stalls
_PIECE = 1000  # labels in a row, where a sequence is sampled: far more than a usual burst


@dataclass(frozen=True, eq=False)
class LabelSequence:
    """A sequence holds the labels of one case after another, or one unbroken run of them."""

    codes: Integers  # from 0, or GAP
    starts: Flags  # where the sequence starts afresh
    has_cases: bool = False  # whether a start is that of a case, and not an arbitrary moment
    known: Array | None = None  # 1 for poison, 0 for a clean label, NaN where that is not known

    @classmethod
    def unbroken(cls, codes: Any) -> "LabelSequence":
        return cls(np.asarray(codes, dtype=np.intp), np.arange(len(codes)) == 0)

    def __len__(self) -> int:
        return len(self.codes)

    def only(self, kept: Flags) -> "LabelSequence":
        """Return the labels that are kept. A case then starts at the first of them."""
        cases = np.cumsum(self.starts)[kept]
        known = None if self.known is None else self.known[kept]
        starts = np.diff(cases, prepend=0) > 0
        return LabelSequence(self.codes[kept], starts, self.has_cases, known)

    def hiding(self, hidden: Flags) -> "LabelSequence":
        """Return the same sequence with gaps in place of the hidden labels."""
        return LabelSequence(np.where(hidden, GAP, self.codes), self.starts, self.has_cases)

    def unmarked(self) -> "LabelSequence":
        """Return the same sequence with nothing known of its labels."""
        return LabelSequence(self.codes, self.starts, self.has_cases)

    def thinned(self, most: int) -> "LabelSequence":
        """Return at most about `most` labels, in whole cases or long pieces, evenly spread."""
        if len(self) <= most:
            return self
        starts = self.starts
        if not self.has_cases:
            starts = starts | (np.arange(len(self)) % _PIECE == 0)
        stride = math.ceil(len(self) / most)
        pieces = LabelSequence(self.codes, starts, self.has_cases, self.known)
        piece_of_label = np.cumsum(starts) - 1
        return pieces.only(piece_of_label % stride == 0)


@dataclass(frozen=True, eq=False)
class LabelProblem:
    """A problem is a sequence with its clean labels, its gold standard's chain, or neither."""

    series: LabelSequence
    kinds: int  # the number of different labels
    clean: LabelSequence | None = None
    transitions: Array | None = None  # (kinds, kinds); a label that it never shows has a row too
    options: Options = field(default_factory=Options)
    order: int | None = None  # the longest context, or None to choose it from the data
    action: str | None = None  # one of ACTIONS, or None likewise
