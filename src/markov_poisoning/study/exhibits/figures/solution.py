"""This module draws how each question of `solve` was answered."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from markov_poisoning.plotting.style import (
    BARS,
    BLUE,
    GREY,
    VERMILION,
    log_scale,
    panels,
)
from markov_poisoning.study.analysis.solving import Search
from markov_poisoning.study.exhibits.wording import answer_of, statistic_of
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit
from markov_poisoning.study.spec.measures import measure_of


def solution(exhibit: Exhibit, results: Results) -> Figure:
    """Draw each question's probes, their curve, the target and the answer."""
    questions = [each for each in results.study.questions if each.name in exhibit.questions]
    columns = min(len(questions), 2 if len(questions) == 4 else 3)
    rows = math.ceil(len(questions) / columns)
    figure, grid = panels(rows, columns, 0.9 + 2.1 * rows)
    for axes, question in zip(grid.flat, questions, strict=False):
        search = Search(question, results.probes[results.probes["name"] == question.name])
        probes, found = search.probes, results.solutions.set_index("name").loc[question.name]
        points = (probes["value"], probes["estimate"], probes["mcse"].fillna(0))
        axes.errorbar(*points, fmt="o", color=BLUE, ms=2.5, label="probe", **BARS)
        if crossing := search.crossing:
            positions = np.linspace(crossing.positions[0], crossing.positions[-1], 200)
            fitted = search.statistic_at(crossing.curve(positions)[0])
            axes.plot(list(map(question.exact_value_at, positions)), fitted, color=BLUE, lw=0.6)
        axes.axhline(question.target, color=GREY, ls="--", lw=0.8, label="target")
        if not math.isnan(found["value"]):
            axes.axvspan(found["lower"], found["upper"], color=VERMILION, alpha=0.2, lw=0)
            axes.axvline(
                found["value"], color=VERMILION, lw=0.8, label="answer, and its 95% interval"
            )
        if question.on_log_scale:
            log_scale(axes, "x", list(question.between), most_labels=9 // columns)
        if measure_of(question.statistic).scale == "log":
            log_scale(axes, "y", list(probes["estimate"]))
        status = found["status"].partition(":")[0]
        verdict = [] if math.isnan(found["value"]) else [answer_of(found)]
        if status != "solved":
            verdict.append(status)
        name = textwrap.fill(question.name, 100 // columns)
        axes.set_title(f"{name}\n{', '.join(verdict)}", size=7.5)
        axes.set(xlabel=question.vary, ylabel=statistic_of(question))
    for axes in grid.flat[len(questions) :]:
        axes.remove()
    return figure
