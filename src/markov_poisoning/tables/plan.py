"""What was asked of every table: which columns, in which groups, and how."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.tables import measured
from markov_poisoning.tables.earlier import Earlier
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import Task


@dataclass(frozen=True)
class Plan:
    columns: list[Any]  # none for all that are measured
    by: list[Any]
    settings: Settings
    earlier: Earlier | None = None

    def why_left_out(self, name: str, values: Callable[[], Array]) -> str:
        """Of a column of numbers, when none was asked for by name."""
        if self.earlier:  # a few new values cannot show what a column is
            return "" if name in self.earlier.columns else measured.NOT_SAVED
        return measured.why_not_measured(name, values())

    def task(
        self,
        source: str,
        column: Any,
        group: Any,
        rows: Integers,
        read: Callable[[], tuple[Array, Callable[[], Prepared]]],
    ) -> Task:
        """`read` gives the values, and then their axis. If either refuses, the task says why."""
        values, prepared, earlier = np.full(len(rows), np.nan), None, None
        try:
            values, prepare = read()
            if not np.isnan(values).all():
                prepared = prepare()
                earlier = self.earlier.fit_for(source, group, column) if self.earlier else None
            state: Prepared | str = prepared or ""
        except InputError as error:
            state = str(error)
        setting = self.settings.for_column(str(column))
        return Task(source, column, group, rows, values, state, setting, earlier)
