"""This module draws any figure of a study, by calling the function that is named as its kind."""

from matplotlib.figure import Figure

from markov_poisoning.plotting.style import legend_below, retitle, save, styled
from markov_poisoning.study.exhibits.figures import agreement, data, estimates, solution, sweeps
from markov_poisoning.study.exhibits.wording import Titles
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_KINDS = vars(agreement) | vars(data) | vars(estimates) | vars(solution) | vars(sweeps)
_KINDS["zip"] = estimates.zip_plot  # which cannot take the name of Python's own function


def draw(exhibit: Exhibit, results: Results) -> Figure:
    """Return the exhibit's figure, with its size, the study's titles and a legend."""
    titled = Titles(results.study)
    with styled():
        figure = _KINDS[exhibit.kind](exhibit, results)
        if "size" in exhibit.options:
            figure.set_size_inches(exhibit.options["size"])
        if results.study.titles and exhibit.kind != "model":  # whose words are not names
            retitle(figure, titled)
        legend_below(figure, titled)
        if results.study.quick:
            figure.text(0.5, 0.5, "TRIAL", size=60, alpha=0.12, ha="center", va="center")
    return figure


def write_figures(exhibits: tuple[Exhibit, ...], results: Results) -> None:
    """Draw each exhibit, and save it in the study's folder of figures."""
    for exhibit in exhibits:
        save(draw(exhibit, results), f"{results.study.figures_folder}/{exhibit.name}")
