"""Drawing a study's figures. Each kind is the function of its name."""

from markov_poisoning.plotting.style import save, styled
from markov_poisoning.study.exhibits.figures import agreement, data, diagram, rmse, spread, sweeps
from markov_poisoning.study.exhibits.figures.intervals import zip_plot
from markov_poisoning.study.exhibits.figures.solution import solution
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_KINDS = vars(agreement) | vars(data) | vars(diagram) | vars(rmse) | vars(spread) | vars(sweeps)
_KINDS |= {"zip": zip_plot, "solution": solution}


def write_figures(exhibits: tuple[Exhibit, ...], results: Results) -> None:
    for exhibit in exhibits:
        with styled():
            figure = _KINDS[exhibit.kind](exhibit, results)
            if results.study.quick:
                figure.text(0.5, 0.5, "TRIAL", size=60, alpha=0.12, ha="center", va="center")
        save(figure, f"{results.study.figures_folder}/{exhibit.name}")
