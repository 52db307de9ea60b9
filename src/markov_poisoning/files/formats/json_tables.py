"""This module reads JSON or JSON Lines. The table is its longest list, however nested."""

import json
import re
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import Any

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.sheet import MOST_NAMED, TOO_LONG, Sheet, as_text, some_of

# JSON opens with an object's first key, or with a list's first item.
_OPENING = re.compile(rb'\s*(\{\s*"|\[\s*([\[{"]|null|NaN|-?\d[\d.e+-]*\s*[,\]]))')
_RECORDS_JUDGED = 10_000  # the records at the top whose keys become the columns

Record = dict[str, Any]


def json_sheet(text: bytes, may_be_text: bool) -> Sheet | None:
    """Return the text's table, or None if the text is not JSON.

    A text that only starts as JSON is refused, unless it `may_be_text` of the ordinary kind.
    """
    if not _OPENING.match(text):
        return None
    try:
        tables = _tables(_parsed(text.decode()), around=[])
        records, around = max(tables, key=lambda table: len(table[0]), default=([], []))
        names = list(dict.fromkeys(chain.from_iterable(records[:_RECORDS_JUDGED])))
    except json.JSONDecodeError as error:
        if may_be_text:
            return None
        raise InputError(
            f"line {error.lineno}: is not valid JSON ({error.msg}). Mend it, or save it as CSV."
        ) from None
    except (RecursionError, ValueError):
        raise InputError("is JSON that is too deep or too odd to read. Save it as CSV.") from None
    if len(records) < 2 or not names:
        raise InputError("is JSON with no list of values or records. Save the series as CSV.")
    if len(records) > MAX_VALUES:
        raise InputError(TOO_LONG)

    def cells(record: Record) -> list[str]:
        return [as_text(record.get(name)) for name in names]

    lack = f"The copy is CSV, and lacks what surrounds the records: {some_of(around)}."
    return Sheet(
        lambda: enumerate(map(cells, records), 1),
        header=names,
        unit="record",
        records=records,
        lacks=(lack,) if around else (),
    )


def _parsed(text: str) -> Any:
    """Return the one document in the text, or a list of those that follow one another."""
    decoder, blank = json.JSONDecoder(), re.compile(r"\s*")
    documents, position = [], 0
    while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Any, around: list[str]) -> Iterator[tuple[list[Record], list[str]]]:
    """Yield each possible table at or below `node`, the outermost first.

    Each comes with the names of what lies around it, which a copy of the table would lack.
    """
    children: Record = {}
    if isinstance(node, list):
        yield [_record(item) for item in node], around
        if len(node) < MIN_VALUES:
            children = {f"item {number}": item for number, item in enumerate(node, 1)}
    elif not isinstance(node, dict):
        return
    elif len(node) >= MIN_VALUES and all(key[:1].isdigit() for key in node):
        # Many keys that start with digits are the times of the records.
        yield [{"time": key} | _record(item) for key, item in node.items()], around
    else:
        records, used = _from_columns(node)
        yield records, around + [key for key in node if key not in used]
        children = node
    for name, child in children.items():
        siblings = islice((key for key in children if key != name), MOST_NAMED + 1)
        yield from _tables(child, [*around, *siblings])


def _from_columns(node: Record) -> tuple[list[Record], set[str]]:
    """Return the records of an object that holds a table by columns, and the keys of those."""
    containers = (each for each in node.values() if isinstance(each, list | dict))
    length = max(map(len, containers), default=0)
    lists = {key: each for key, each in node.items() if isinstance(each, list)}
    longest = {key: each for key, each in lists.items() if len(each) == length}
    if longest:
        return _from_lists(longest, names=lists.get("columns"))
    return _from_mappings({key: each for key, each in node.items() if isinstance(each, dict)})


def _from_lists(
    lists: dict[str, list[Any]], names: list[Any] | None
) -> tuple[list[Record], set[str]]:
    """Return the records of lists side by side. `names` label the items of any inner lists."""
    records = []
    for items in zip(*lists.values(), strict=True):
        record: Record = {}
        for key, item in zip(lists, items, strict=True):
            record |= _record(item, key, names)
        records.append(record)
    used = {*lists, "columns"} if names else set(lists)
    return records, used


def _from_mappings(columns: dict[str, Record]) -> tuple[list[Record], set[str]]:
    """Return the records of columns that each map times to values, as pandas writes them."""
    longest = max(columns.values(), key=len, default={})
    if not all(key[:1].isdigit() and not isinstance(longest[key], dict) for key in longest):
        return [], set()
    records = [
        {"time": time} | {name: column.get(time) for name, column in columns.items()}
        for time in longest
    ]
    used = {name for name, column in columns.items() if column.keys() <= longest.keys()}
    return records, used


def _record(item: Any, name: str = "value", names: list[Any] | None = None) -> Record:
    """Return an item as a flat record, with names such as "main.temp" for what is nested."""
    if isinstance(item, list):
        labels = chain(names or [], count(len(names or []) + 1))  # numbers, where names run out
        return dict(zip(map(str, labels), item, strict=False))
    if not isinstance(item, dict):
        return {name: item}
    flat: Record = {}
    for key, value in item.items():
        if isinstance(value, dict) and value:
            flat |= {f"{key}.{part}": each for part, each in _record(value).items()}
        else:
            flat[key] = value
    return flat
