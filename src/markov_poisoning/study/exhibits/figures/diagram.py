"""The diagram of the model."""

from itertools import pairwise

from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, panels
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_STATES = (0, 1, 1, 0)
_ROWS = (
    (1.5, "gold standard\n(dependent, known)", BLUE),
    (0.0, "poison\n(i.i.d., unknown)", VERMILION),
)
_RADIUS = 0.42


def model(exhibit: Exhibit, results: Results) -> Figure:
    figure, ((axes,),) = panels(1, 1, 2.7)
    axes.set(xlim=(-3.1, 8.4), ylim=(-1.35, 2.65), aspect="equal")
    axes.axis("off")
    times = [2.3 * step for step in range(len(_STATES))]

    def write(x: float, y: float, words: str, **style: object) -> None:
        axes.text(x, y, words, **{"ha": "center", "va": "center", "parse_math": True, **style})

    def arrow(start: tuple[float, float], end: tuple[float, float], **style: object) -> None:
        shape = {"arrowstyle": "-|>", "mutation_scale": 10, "shrinkA": 20, "shrinkB": 20}
        axes.add_patch(FancyArrowPatch(start, end, **shape, **style))  # type: ignore[arg-type]

    for source, (y, label, colour) in enumerate(_ROWS):
        write(-3.0, y, label, ha="left", color=colour, size=9)
        for step, (x, state) in enumerate(zip(times, _STATES, strict=True), 1):
            seen = state == source
            axes.add_patch(Circle((x, y), _RADIUS, fc=colour if seen else "white", ec=colour, lw=1))
            write(x, y, f"$Y^{source}_{step}$", color="white" if seen else colour, size=11)
        write(times[-1] + 1.1, y, "…", size=12)
    for start, end in pairwise(times):
        arrow((start, _ROWS[0][0]), (end, _ROWS[0][0]), color=GREY)
    observed = [(x, _ROWS[state][0]) for x, state in zip(times, _STATES, strict=True)]
    for here, there in pairwise(observed):
        arrow(here, there, color="black", lw=1.5)

    write(-3.0, 2.4, "hidden chain", ha="left", size=9)
    write(-3.0, -0.95, "observed series", ha="left", size=9)
    for step, (x, state) in enumerate(zip(times, _STATES, strict=True), 1):
        write(x, 2.4, f"$X_{step} = {state}$", size=10)
        write(x, -0.95, f"$Z_{step} = Y^{state}_{step}$", size=10)
    return figure
