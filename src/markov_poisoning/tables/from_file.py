"""A file's table as tasks, and as it is written back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.numbers import rough_numbers
from markov_poisoning.files.choice import clock_beside
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.layout.columns import Column
from markov_poisoning.files.layout.finding import find_layout
from markov_poisoning.files.layout.groups import SeveralSeriesError
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.reading import Account, Reading, about
from markov_poisoning.files.request import Request, flag
from markov_poisoning.files.rewriting.additions import Addition
from markov_poisoning.files.rewriting.table import write_table
from markov_poisoning.files.writer import unused
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.tables import measured
from markov_poisoning.tables.plan import Plan
from markov_poisoning.tables.tasks import MISSING, NOT_EVALUATED, Outcome, Task


class TableFile:
    """Messages call it by its `path`, and tasks by its `name`."""

    def __init__(self, path: str, name: str, request: Request, plan: Plan) -> None:
        self.name, self._plan, self._account = name, plan, Account()
        with about(path):
            sheet = open_sheet(path, request)
            self.layout = layout = find_layout(
                sheet, replace(request, column=next(map(str, plan.columns), None))
            )
            self.names = self._names()
            self._by = [layout.one_called(str(each), "--by") for each in plan.by]
            asked = [layout.one_called(str(each), "--column") for each in plan.columns]
            clock = clock_beside([*asked, *self._by], layout, request)
            self.left_out = dict.fromkeys(clock.values(), measured.TIME)
            self.left_out |= dict.fromkeys(self._by, measured.GROUP)
            free = [each for each in layout.columns if each not in self.left_out]
            numeric = asked or [each for each in free if each.kind in ("number", "missing")]
            self.left_out |= {
                each: measured.NOT_ASKED if asked else measured.TEXT
                for each in free
                if each not in numeric
            }
            if not numeric:
                raise InputError(
                    "has no column of numbers beside its times. Check that it is the right file."
                )

            self._reading = Reading(name, request, sheet, layout, numeric, clock, self._by)
            self.table = self._reading.rows(self._account, also=layout.columns)
            self._groups = self._timed_groups()
            self.columns = list(dict.fromkeys(asked)) or self._measured(numeric)

    def _names(self) -> dict[Column, str]:
        names: dict[Column, str] = {}
        for column in self.layout.columns:
            names[column] = unused(column.name or str(column.index + 1), names.values())
        return names

    def _timed_groups(self) -> list[tuple[object, Table, dict[str, pd.Index], Account]]:
        """Each one's label, rows, times and account. Rows without a label are of none."""
        parts: dict[object, Table] = {None: self.table}
        if self._by:
            labels = pd.DataFrame(
                {each.index: self.table.cells[each].to_pandas() for each in self._by}
            )
            members = labels.where(labels != "").groupby(list(labels), sort=False).indices
            parts = {label: self.table.take(rows) for label, rows in members.items()}
        groups = []
        for label, part in parts.items():
            try:
                account = self._account.copy()
                groups.append((label, *self._reading.timed(part, account), account))
            except SeveralSeriesError as several:
                raise InputError(_by_advice(several)) from None
        if not any(len(table) for _, table, *_ in groups):
            raise InputError("has no rows of data. Check that it is the right file, and --by.")
        return groups

    def _measured(self, numeric: list[Column]) -> list[Column]:
        for column in numeric:
            values = partial(self._fullest, column)
            if reason := self._plan.why_left_out(self.names[column], values):
                self.left_out[column] = reason
        return [each for each in numeric if each not in self.left_out]

    def _fullest(self, column: Column) -> Array:
        """The column's numbers in the group that has most of them."""
        found = (rough_numbers(table.cells[column], column.suffix) for _, table, *_ in self._groups)
        return max(found, key=lambda values: np.isfinite(values).sum())

    def tasks(self) -> list[Task]:
        return [
            self._plan.task(
                self.name,
                self.names[column],
                label,
                np.searchsorted(self.table.lines, table.lines),
                partial(self._read, column, table, readings, account.copy()),
            )
            for label, table, readings, account in self._groups
            for column in self.columns
        ]

    def _read(
        self, column: Column, table: Table, readings: dict[str, pd.Index], account: Account
    ) -> tuple[Array, Callable[[], Prepared]]:
        def prepare() -> Prepared:
            try:
                axis = self._reading.axis(table, readings, values, account)
            except SeveralSeriesError as several:
                raise InputError(f"The table {_by_advice(several)}") from None
            return Prepared(
                axis, None, account.notes, account.warnings, self.names[column], column.unit
            )

        values = self._reading.numbers(table, column, account)
        return values, prepare

    def results(self, outcomes: list[Outcome], column: Column) -> tuple[Array, Array, Integers]:
        """Its values, repairs and flags, for each row of the table."""
        values, repaired = np.full((2, len(self.table)), np.nan)
        flags = np.full(len(self.table), NOT_EVALUATED)
        for each in (each for each in outcomes if each.task.column == self.names[column]):
            rows = each.task.rows
            values[rows], repaired[rows], flags[rows] = each.task.values, each.repaired, each.flags
        return values, repaired, np.where(self.table.equal(column, ""), MISSING, flags)

    def write(self, path: Path, outcomes: list[Outcome]) -> None:
        taken, additions = set(self.names.values()), []
        for column in self.columns:
            stem = self.names[column]
            names = unused(f"{stem}_repaired", taken), unused(f"{stem}_flag", taken)
            additions.append(
                Addition(column, names, self.table.cells[column], *self.results(outcomes, column))
            )
        cells = {
            replace(each, name=name): self.table.cells[each] for each, name in self.names.items()
        }
        write_table(
            path, self._reading.sheet, self.layout, replace(self.table, cells=cells), additions
        )

    def reasons(self) -> dict[str, str]:
        """Why each column was left out, in the table's order."""
        return {
            name: self.left_out[each] for each, name in self.names.items() if each in self.left_out
        }


def _by_advice(several: SeveralSeriesError) -> str:
    return f"{several.finding} Clean each with {flag('by', several.name)}."
