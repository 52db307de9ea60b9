"""A sequence of labels as codes, and what an estimator of labels is given."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.problem import Options

GAP = -1  # the code of a missing label
MAX_LABELS = 200  # a step of the filter takes time as their square, and so does learning a chain
MAX_CONTEXT = 6  # labels
MOST_SEARCHED = 100_000  # labels. Of a longer sequence, all are judged and a sample is learnt from
LEAST_EVIDENCE = 5.0  # of poison, as a log-likelihood ratio: what fitting α and β seldom gains
ACTIONS = ("replace", "insert")
IMPOSSIBLE = 1e-12  # the chance of what given transitions forbid, so that the filter never stalls
_PIECE = 1000  # labels in a row, where a long sequence is thinned


@dataclass(frozen=True, eq=False)
class LabelSequence:
    """The labels of one case after another, or of one unbroken sequence."""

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
        """The labels that are kept. A case then starts at the first of them."""
        cases = np.cumsum(self.starts)[kept]
        known = None if self.known is None else self.known[kept]
        starts = np.diff(cases, prepend=0) > 0
        return LabelSequence(self.codes[kept], starts, self.has_cases, known)

    def hiding(self, hidden: Flags) -> "LabelSequence":
        """The same sequence with gaps in place of the hidden labels."""
        return LabelSequence(np.where(hidden, GAP, self.codes), self.starts, self.has_cases)

    def unmarked(self) -> "LabelSequence":
        """The same sequence with nothing known of its labels."""
        return LabelSequence(self.codes, self.starts, self.has_cases)

    def thinned(self, most: int) -> "LabelSequence":
        """About `most` labels at most, in whole cases or long pieces that are evenly spread."""
        if len(self) <= most:
            return self
        starts = self.starts if self.has_cases else np.arange(len(self)) % _PIECE == 0
        stride = -(-len(self) // most)
        pieces = LabelSequence(self.codes, starts, self.has_cases, self.known)
        return pieces.only((np.cumsum(starts) - 1) % stride == 0)


@dataclass(frozen=True, eq=False)
class LabelProblem:
    """A sequence and what is known of its gold standard: clean labels, its chain, or neither."""

    series: LabelSequence
    kinds: int  # the number of different labels
    clean: LabelSequence | None = None
    transitions: Array | None = None  # (kinds, kinds); a label that it never shows has a row too
    options: Options = field(default_factory=Options)
    order: int | None = None  # the longest context, or None to choose it from the data
    action: str | None = None  # one of ACTIONS, or None likewise
