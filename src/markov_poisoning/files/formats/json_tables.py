"""The table in a JSON or JSON Lines file: its longest list, wherever that is nested."""

import json
import re
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import Any

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.sheet import MOST_NAMED, TOO_LONG, Sheet, as_text, some_of

_OPENING = re.compile(rb'\s*(\{\s*"|\[\s*([\[{"]|null|NaN|-?\d[\d.e+-]*\s*[,\]]))')
Record = dict[str, Any]


def json_sheet(text: bytes, may_be_text: bool) -> Sheet | None:
    """None if the text is not JSON. What only starts as JSON is refused, unless it may be text."""
    if not _OPENING.match(text):
        return None
    try:
        tables = _tables(_parsed(text.decode()), around=[])
        records, around = max(tables, key=lambda table: len(table[0]), default=([], []))
        names = list({name: None for record in islice(records, 10_000) for name in record})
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
    """One document, or the list of those that follow one another."""
    decoder, blank = json.JSONDecoder(), re.compile(r"\s*")
    documents, position = [], 0
    while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Any, around: list[str]) -> Iterator[tuple[list[Record], list[str]]]:
    """Each possible table at or below `node`, the outermost first, with the names around it."""
    children: Record = {}
    if isinstance(node, list):
        yield [_record(item) for item in node], around
        if len(node) < MIN_VALUES:
            children = {f"item {number}": item for number, item in enumerate(node, 1)}
    elif not isinstance(node, dict):
        return
    elif len(node) >= MIN_VALUES and all(key[:1].isdigit() for key in node):
        yield [{"time": key} | _record(item) for key, item in node.items()], around
    else:
        records, used = _from_columns(node)
        yield records, around + [key for key in node if key not in used]
        children = node
    for name, child in children.items():
        siblings = islice((key for key in children if key != name), MOST_NAMED + 1)
        yield from _tables(child, [*around, *siblings])


def _from_columns(node: Record) -> tuple[list[Record], set[str]]:
    """From lists side by side; or, as pandas writes them, from mappings with the same keys.

    The keys that they were made from come with the records.
    """
    length = max((len(each) for each in node.values() if isinstance(each, list | dict)), default=0)
    lists = {key: each for key, each in node.items() if isinstance(each, list)}
    lists = {key: each for key, each in lists.items() if len(each) == length}
    if lists:
        names = node.get("columns") if isinstance(node.get("columns"), list) else None
        records = [
            {
                name: value
                for key, item in zip(lists, items, strict=True)
                for name, value in _record(item, key, names).items()
            }
            for items in zip(*lists.values(), strict=True)
        ]
        return records, {*lists, "columns"} if names else set(lists)
    keyed = {key: each for key, each in node.items() if isinstance(each, dict)}
    times = max(keyed.values(), key=len, default={})
    if not all(time[:1].isdigit() and not isinstance(times[time], dict) for time in times):
        return [], set()
    records = [{"time": at} | {key: each.get(at) for key, each in keyed.items()} for at in times]
    return records, {key for key, each in keyed.items() if each.keys() <= times.keys()}


def _record(item: Any, name: str = "value", names: list[Any] | None = None) -> Record:
    """Flat, with names such as "main.temp" for what is nested."""
    if isinstance(item, list):
        labels = chain(names or [], count(len(names or []) + 1))  # numbers, where names run out
        return dict(zip(map(str, labels), item, strict=False))
    if not isinstance(item, dict):
        return {name: item}
    flat: Record = {}
    for key, value in item.items():
        inner = _record(value) if isinstance(value, dict) else None
        flat |= {f"{key}.{part}": each for part, each in inner.items()} if inner else {key: value}
    return flat
