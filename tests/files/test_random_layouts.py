"""Tables in random layouts never give wrong values in silence, and damage gives no traceback."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import markov_poisoning as mp

TIMES = [
    {"time": "%Y-%m-%d %H:%M:%S"},
    {"Date": "%d.%m.%Y", "Time": "%H:%M"},
    {"stamp": "%d%b%Y:%H:%M:%S"},
    {"obs_year": "%Y", "obs_month": "%m", "obs_day": "%d", "obs_hour": "%H"},
    {"Yr": "%Y", "JD": "%j", "HM": "%H%M"},
    {},
]
ABOVE = [
    [],
    [["Station 4"], []],
    [["2022"]],
    [["# exported 2024-01-01"], ["# by the logger"]],
    [["Site", "Larkfen"], ["Latitude", "52.1"], ["Date", "2021-03-04"]],
    [["[Calibration]"], ["Point", "Gain"], ["1", "0.99"], ["2", "1.01"], [], ["[Data]"]],
]
BELOW = [[], [[]], [[], ["Source: the agency"]], [[], ["Statistic", "Value"], ["Mean", "3.5"]]]


def random_table(rng):
    """Its text, the name of one column, and that column's values."""

    def pick(options):
        return options[rng.integers(len(options))]

    size, separator = int(rng.integers(30, 90)), pick([",", ";", "\t", "|", " "])
    times = pd.date_range("2023-01-13", periods=size, freq="h")
    clock = {name: list(times.strftime(form)) for name, form in pick(TIMES).items()}
    names = list(rng.permutation(["Level", "Flow", "Temp", "pH"])[: rng.integers(1, 5)])
    values = {name: rng.normal(pick([0, 8, 500]), 2, size).round(2) for name in names}
    mark, unit = pick([".", ","] if separator in ";\t" else ["."]), pick(["", "", "", "°C", "*"])
    gap = pick(["NA", "#DIV/0!", "---"] + [""] * (separator != " "))
    for column in values.values():
        column[rng.integers(size - 1, size=rng.integers(3))] = np.nan
    columns = clock | {
        name: [gap if np.isnan(x) else f"{x:.2f}{unit}".replace(".", mark) for x in column]
        for name, column in values.items()
    }
    if separator != " " and rng.random() < 0.3:
        columns["Note"] = [pick(["", "", "", "ok", '"stuck', '6" deep']) for _ in times]
    rows, header = [list(row) for row in zip(*columns.values(), strict=True)], list(columns)
    if clock and rng.random() < 0.3:
        del rows[12]
        values = {name: np.where(times == times[12], np.nan, x) for name, x in values.items()}
    if clock and rng.random() < 0.2:
        rows.reverse()
    headers = [
        [header],
        [header, ["-"] * len(clock) + ["(m)"] * (len(header) - len(clock))],
        [[f"# {header[0]}", *header[1:]]],
        [[f"# column {k}: {name}"] for k, name in enumerate(header, 1)],
    ]
    header_rows = pick(headers)
    rows[20:20] = pick([[], [], header_rows, [["# restarted"]]])
    lines = map(separator.join, [*pick(ABOVE), *header_rows, *rows, *pick(BELOW)])
    end, name = pick(["\n", "\r\n"]), pick(names)
    return end.join(lines) + end, name, values[name]


def outcome(read, text, name, values):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        try:
            found = read(text, name)
        except mp.InputError:
            return "refused"
    if doubts:
        return "doubted"
    assert np.array_equal(found, values, equal_nan=True), (name, text)
    said = " ".join(found.attrs["notes"]).partition("Lines skipped:")[2]
    added = re.search(r"Skipped times taken as gaps: (\d+)", " ".join(found.attrs["notes"]))
    data = len(found) - (int(added[1]) if added else 0)
    skipped = sum(map(int, re.findall(r"\d+", said))) if said else 1
    assert len(text.rstrip().splitlines()) <= data + skipped <= len(text.splitlines()), text
    return "right"


def test_no_layout_gives_wrong_values_in_silence_and_every_line_is_counted(read, rng):
    outcomes = [outcome(read, *random_table(rng)) for _ in range(200)]
    assert outcomes.count("right") > 180


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(read, rng):
    read_anyway = 0
    for path in sorted(Path(__file__).with_name("layouts").iterdir()):
        for _ in range(3):
            try:
                read_anyway += len(read(damaged(path.read_bytes(), rng), "2")) > 0
            except mp.InputError as refusal:
                assert str(refusal).isprintable() or "\n" in str(refusal)
    assert read_anyway > 20


def damaged(content, rng):
    pieces = [b'"', b"\n", b",", b"\0", b"\x1b[2J", b"9" * 30, b"#", b":", b"\xff", b"-", b"", b" "]
    for _ in range(rng.integers(1, 8)):
        start = int(len(content) * rng.random() ** 2)
        stop = start + rng.choice([0, 1, 1, 5, 40, 10**6], p=[0.3, 0.2, 0.2, 0.15, 0.12, 0.03])
        content = content[:start] + pieces[rng.integers(len(pieces))] + content[stop:]
    return content
