"""`clean` takes a column of text as labels, if it is asked to."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import markov_poisoning as mp

GOOD, BAD, MISSING = 1, 4, 9
CYCLE = ["hello", "key", "some, data", "none", "bye"]
WRONG, GAP = [50, 51, 52, 140, 141, 230, 231, 232], 180
POISON = ["ping", "ping", "noise", "noise", "ping", "ping", "noise", "noise"]
CLEAN = "clean --cores 1 "


def log(n=400, cycle=CYCLE, day=1):
    """Return a log, and the labels that it ought to have. Two rows share each time."""
    truth = np.resize(np.array(cycle, dtype=object), n)
    labels = truth.copy()
    if n > max(WRONG):
        labels[WRONG], labels[GAP] = POISON, None
    times = pd.date_range(f"2024-03-{day:02}", periods=n // 2, freq="min").repeat(2)
    return pd.DataFrame({"time": times, "type": labels}), list(truth)


def expected_flags(n=400):
    flags = np.full(n, GOOD)
    flags[WRONG], flags[GAP] = BAD, MISSING
    return list(flags)


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_a_frame_gets_the_true_labels_back_in_its_own_type(dtype):
    table, truth = log()
    table = table.astype({"type": dtype})
    with pytest.warns(UserWarning, match="no effect on type, as it holds labels"):
        cleaned = mp.clean(table, columns=["type"], tolerance=1)
    assert list(cleaned.flags["type"]) == expected_flags()
    assert list(cleaned.repaired["type"]) == truth
    assert cleaned.repaired["type"].dtype == table["type"].dtype
    assert cleaned.fits["type"].alpha == mp.fit(table["type"]).alpha


def test_each_group_has_its_own_fit_which_serves_later_files(command):
    (north, truth), (south, reverse) = log(), log(cycle=CYCLE[::-1])
    both = pd.concat([north.assign(site="n"), south.assign(site="s")])
    both.to_csv("log.csv", index=False)
    command(CLEAN + "log.csv --column type --by site --out fits")
    copy = pd.read_csv("fits/log.csv")
    assert list(copy["type_repaired"]) == truth + reverse
    assert list(copy["type_flag"]) == 2 * expected_flags()
    events = pd.read_csv("fits/events.csv")
    assert list(events["length"]) == 2 * [3, 2, 3] and set(events["kind"]) == {"replaced"}
    assert events["start"][0] == str(north["time"][50])
    assert Path("fits/report.html").read_text().count("<img") == 2

    new = log(8, day=2)[0].assign(site="n")
    new.loc[3, "type"] = "unseen"  # in place of the file's only "none"
    new.to_csv("log_2024-03-02.csv", index=False)
    Path("decisions.csv").write_text("start,end,verdict\n2024-03-02 00:03,,bad\n")
    command(CLEAN + "log_2024-03-02.csv --using fits --decisions decisions.csv --out out")
    copy = pd.read_csv("out/log_2024-03-02.csv")
    assert list(copy["type_flag"]) == [GOOD, GOOD, GOOD, BAD, GOOD, GOOD, BAD, BAD]
    assert list(copy["type_repaired"]) == truth[:8]
    assert list(pd.read_csv("out/events.csv")["kind"]) == ["replaced", "decided"]


def test_parquet_takes_labels_and_a_workbook_is_refused(command):
    table, truth = log()
    table.to_parquet("log.parquet")
    table.to_excel("book.xlsx", index=False)
    printed = command(CLEAN + "log.parquet book.xlsx --column type --max-gap 2 --out out", 1)
    assert "cannot be written back to a workbook" in printed
    repaired = pd.read_parquet("out/log.parquet")["type_repaired"]
    assert list(np.flatnonzero(repaired != truth)) == [50, 51, 52, 230, 231, 232]
    assert repaired.isna().sum() == 6


def test_a_file_of_nothing_but_words_is_read_from_its_first_row(command):
    table, truth = log()
    table[["type"]].assign(user="ann").to_csv("log.csv", index=False)
    command(CLEAN + "log.csv --column type --out out")
    assert list(pd.read_csv("out/log.csv")["type_repaired"]) == truth


def test_numbers_with_a_few_words_are_no_labels(command):
    table = pd.DataFrame({"level": [*map(str, np.resize([1, 5, 2, 7], 60)), "high", "3"]})
    with pytest.warns(UserWarning, match="'high' at position 60"):
        assert not mp.clean(table, columns=["level"]).fits
    table.to_csv("in.csv", index=False)
    assert "line 62" in command(CLEAN + "in.csv --column level --out out", 1)
