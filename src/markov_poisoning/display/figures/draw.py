"""Drawing a study's figures, by kind."""

from collections.abc import Callable

from matplotlib.figure import Figure

from markov_poisoning.display.figures import agreement, data, diagram, errors, spread
from markov_poisoning.display.figures.context import Context
from markov_poisoning.display.style import save, styled
from markov_poisoning.study.design import Exhibit

KINDS: dict[str, Callable[[Exhibit, Context], Figure]] = {
    "model": diagram.model,
    "trajectory": data.trajectory,
    "observed_cdf": data.observed_cdf,
    "poison_cdf": data.poison_cdf,
    "histograms": spread.histograms,
    "bivariate": spread.bivariate,
    "error_vs_n": errors.error_vs_n,
    "sweep": errors.sweep,
    "methods": errors.methods,
    "agreement": agreement.agreement,
}


def write_figures(exhibits: tuple[Exhibit, ...], context: Context, folder: str) -> None:
    for exhibit in exhibits:
        with styled():
            figure = KINDS[exhibit.kind](exhibit, context)
        save(figure, f"{folder}/{exhibit.name}")
