"""Drawing a study's figures, by kind."""

from collections.abc import Callable

from matplotlib.figure import Figure

from markov_poisoning.plotting.style import save, styled
from markov_poisoning.study.exhibits.figures import agreement, data, diagram, rmse, spread
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

KINDS: dict[str, Callable[[Exhibit, Results], Figure]] = {
    "model": diagram.model,
    "trajectory": data.trajectory,
    "observed_cdf": data.observed_cdf,
    "poison_cdf": data.poison_cdf,
    "histograms": spread.histograms,
    "bivariate": spread.bivariate,
    "error_vs_n": rmse.error_vs_n,
    "sweep": rmse.sweep,
    "methods": rmse.methods,
    "agreement": agreement.agreement,
}


def write_figures(exhibits: tuple[Exhibit, ...], results: Results, folder: str) -> None:
    for exhibit in exhibits:
        with styled():
            figure = KINDS[exhibit.kind](exhibit, results)
        save(figure, f"{folder}/{exhibit.name}")
