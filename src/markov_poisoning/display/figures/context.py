"""What a figure may draw on, beside its own scenarios."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from markov_poisoning.study.design import Audit

if TYPE_CHECKING:
    from markov_poisoning.study.results import Results


@dataclass(frozen=True)
class Context:
    folder: str
    audit: Audit | None

    @cached_property
    def results(self) -> "Results":
        # Imported late: figures of the data alone have no need of pandas.
        from markov_poisoning.study.results import Results

        return Results(self.folder)
