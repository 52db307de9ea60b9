"""Which column is the series, and which are its clock."""

from markov_poisoning.errors import InputError
from markov_poisoning.files.layout.columns import Column, Layout, only_one
from markov_poisoning.files.request import GIVE_FORMAT, NO_TIME, Request
from markov_poisoning.files.times.clock import Clock, find_clock, formatted_clock, runs_one_way


def value_column(layout: Layout, request: Request) -> Column:
    """The one that is named; or else the only one of numbers that does not count or tell time."""
    named = layout.called(request.column) if request.column else []
    clock = _by_format(named, layout, request) or find_clock(layout.columns)
    taken = list(clock.values())
    for name in filter(None, (request.time, request.known, *request.where)):
        taken += layout.called(name)
    numeric = [each for each in layout.columns if each.kind == "number"]
    free = [each for each in numeric if each not in taken]
    possible = [each for each in free if not runs_one_way(each)] or free[-1:]
    if not possible and len(numeric) == len(layout.columns):
        possible = numeric
    if request.column is not None:
        is_there = any(each.kind == "number" for each in layout.called(request.column))
        if is_there or not (request.any_column and len(possible) == 1):
            return layout.one_called(request.column, request.column_flag)
    if not possible and layout.columns[-1].kind == "date":
        raise InputError("has times, but no column of numbers. Check that it is the right file.")
    # With no numbers at all, reading the last column says which cell is at fault.
    return only_one(possible or layout.columns[-1:], request.column_flag)


def clock_beside(values: list[Column], layout: Layout, request: Request) -> Clock:
    if clock := _by_format(values, layout, request):
        return clock
    if (column := _time_column(layout, request)) is None:
        return find_clock([each for each in layout.columns if each not in values])
    if not (clock := find_clock([column], insist=True)):
        raise InputError(f"has no times in column {column}. Check --time, or {GIVE_FORMAT}.")
    return clock


def _time_column(layout: Layout, request: Request) -> Column | None:
    wanted = request.time
    if wanted is None or wanted == NO_TIME or (request.borrowed and not layout.called(wanted)):
        return None
    return layout.one_called(wanted, "--time")


def _by_format(values: list[Column], layout: Layout, request: Request) -> Clock:
    """Empty if there is no format, or only one that was meant for another file."""
    if not (form := request.form):
        return {}
    named = _time_column(layout, request)
    others = [each for each in layout.columns if each not in values and each.sample]
    clock = formatted_clock(others, form, named)
    if request.dates and clock and not form.has_date and "date" not in clock:
        raise InputError("has no dates beside its times of day. Remove --dates.")
    if clock or request.borrowed:
        return clock
    likely = [named] if named else list(find_clock(others).values()) or others[:3]
    shown = [f"column {each} has {each.sample[0][:40]!r}" for each in likely if each.sample]
    raise InputError(
        f"has no times that match --time-format {form.text!r}: "
        f"{', '.join(shown) or 'no column is left for them'}. Correct the format, with a blank "
        "between the parts that stand in different columns."
    )
