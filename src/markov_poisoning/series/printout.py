"""A fit is summed up here in a few lines of text."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from markov_poisoning.arrays import Integers, runs_of
from markov_poisoning.errors import printable
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.series.findings import Findings, signed, worst_first
from markov_poisoning.series.prepared import Prepared

_LISTED = 5  # bursts, and suspect stretches, so that the summary fits on a screen
_WIDTH = 88  # characters in a line of text
_LEAST_BETA = 1e-7  # below it, a mean burst is longer than any series may be
_ASSUMED = (
    "With no clean stretch, the gold standard is taken to be what its own past predicts, and the "
    "poison what comes and goes without moving the later values."
)


def printout(
    method: str,
    findings: Findings,
    intervals: Intervals,
    prepared: Prepared,
    warnings: Sequence[str],
) -> str:
    """Return the summary of a numeric fit."""
    estimate, series = findings.estimate, findings.series
    missing = int(np.isnan(series).sum())
    gaps = f" ({missing:,} missing, taken as gaps)" if missing else ""
    title = f"{_values(len(series) - missing)}{gaps}, fitted by {method}"
    lines = [
        title if len(series) else f"A saved fit by {method}",
        *_worst(findings.bursts, "Flagged", ("burst", "bursts"), prepared),
        *_worst(findings.stretches, "Suspect, and not changed", ("stretch", "stretches"), prepared),
        *estimate_lines(estimate, intervals),
    ]
    sentences = estimate.description()
    if estimate.too_small:
        sentences.append(
            f"Values that do not stand out are left alone ({estimate.too_small:,} of them), though "
            "alpha and beta count them. Give a clean stretch to have them flagged."
        )
    if small := len(runs_of(findings.left_alone)):
        sentences.append(
            f"Bursts under the tolerance of {findings.tolerance:g} are left alone ({small:,} of "
            "them), though alpha and beta count them."
        )
    if (
        estimate.problem.training.kind == "none"
        and estimate.poison_coefficient is None
        and not estimate.is_applied
    ):
        sentences.append(_ASSUMED)
    return whole_text(lines, [sentences, prepared.notes], warnings)


def estimate_lines(estimate: Estimate, intervals: Intervals) -> list[str]:
    """Return the lines of a table of the estimates and their intervals."""

    def line(label: str, name: str, show: Callable[[float], str], note: str = "") -> str:
        ends = [show(end) for end in intervals.get(name, ())]
        interval = " to ".join(reversed(ends) if show is _burst else ends)
        return f"{label:<16}{show(getattr(estimate, name)):>9}   {interval:<22}{note}".rstrip()

    lines = [
        "",
        f"{'':<16}{'estimate':>9}   {'95% interval' if intervals else ''}".rstrip(),
        line("poisoned share", "rate", lambda share: f"{100 * share:.3g}%"),
        line("alpha", "alpha", _digits, "P(clean -> poisoned)"),
    ]
    if estimate.alpha:
        lines.append(line("beta", "beta", _digits, "P(poisoned -> clean)"))
        lines.append(line("mean burst", "beta", _burst, "values in a row"))
    else:
        lines.append(f"{'beta':<16}not identified")
    if estimate.poison_coefficient is not None:
        lines.append(
            line("poison's memory", "poison_coefficient", _digits, "its AR(1) coefficient")
        )
    if not intervals:
        lines += ["", "The sup contrast has no limit theory, so it has no intervals."]
    return lines


def whole_text(lines: list[str], paragraphs: list[list[str]], warnings: Sequence[str]) -> str:
    """Return the `lines`, and below them the paragraphs and the warnings, as one text."""
    for paragraph in filter(None, paragraphs):
        lines += ["", textwrap.fill(" ".join(paragraph), _WIDTH)]
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    for warning in warnings:
        lines += ["", wrapper.fill(f"Warning: {warning}")]
    return printable("\n".join(lines))


def _worst(
    runs: dict[str, Any], verdict: str, noun: tuple[str, str], prepared: Prepared
) -> list[str]:
    """Return a small table of the worst bursts or stretches. `noun` is a singular and a plural."""
    times = prepared.axis.times
    rows = [("position" if times is None else "start", "length", "size", "kind")]
    for start, length, size, kind in islice(worst_first(runs), _LISTED):
        where = start + 1 if times is None else times[start]
        rows.append((str(where), f"{length:,}", signed(size), kind))
    return run_lines(rows, runs["length"], verdict, noun, "worst")


def run_lines(
    rows: list[tuple[str, str, str, str]],
    lengths: Integers,
    verdict: str,
    noun: tuple[str, str],
    ranking: str,
) -> list[str]:
    """Return the `rows`, of which the first has the names, under a count of all the runs.

    If only some runs have a row, the `ranking` says which: the "worst" or the "longest".
    """
    if not (count := len(lengths)):
        return []
    width = max(len(row[0]) for row in rows)
    title = f"{verdict}: {_values(int(lengths.sum()))}, in {count:,} {noun[count > 1]}."
    table = ["  {:>{width}}{:>9}{:>11}   {}".format(*row, width=width) for row in rows]
    return ["", f"{title} The {ranking}:" if count > _LISTED else title, *table]


def _values(count: int) -> str:
    return f"{count:,} value{'' if count == 1 else 's'}"


def _digits(value: float) -> str:
    return f"{value:#.3g}" if value else "0"


def _burst(beta: float) -> str:
    return f"{1 / beta:,.2f}" if beta > _LEAST_BETA else "endless"
