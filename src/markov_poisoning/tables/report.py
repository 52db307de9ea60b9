"""report.html shows what needs a look, and then every series, in one file that opens offline."""

import io
import math
from base64 import b64encode
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov_poisoning.series.exports import record_of
from markov_poisoning.series.findings import signed
from markov_poisoning.series.fit import Fit, saved_record
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.storage import write_text
from markov_poisoning.tables.evaluation import DECIDED, INHERITED, Outcome
from markov_poisoning.tables.events import Event
from markov_poisoning.tables.listing import CleaningRun, left_out_in_words, remarks_on, worst_first
from markov_poisoning.tables.tasks import CONSTANT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEADING = 12  # events of each verdict at the top: about a screen of them
_LISTED = 5  # events of each verdict, under a series' picture
_COLOURS = 32  # in a picture. Its palette makes it a third of the size
_WHAT_HAPPENED = {
    "spike": "A brief spike",
    "dropout": "A dropout towards zero",
    "stuck": "Stuck at one value",
    "offset": "An offset from its level",
    "noise": "Erratic values",
    "flat": "One value, for unusually long",
    "shift": "A shift to another level",
    "excursion": "Far from its level, and back",
    "replaced": "Labels out of place",
    "inserted": "Labels that were inserted",
    DECIDED: "Marked by your decision",
    INHERITED: "Follows a column it depends on",
}


@dataclass(frozen=True)
class Section:
    """This is all that is kept of a fit. A worker makes it, so that no fit outlives its task."""

    record: dict[str, Any]
    picture: str  # a PNG, in base 64
    size: tuple[int, int]
    model: str

    @classmethod
    def of(cls, fit: FittedSeries | Fit) -> "Section":
        """Return the section of a fit of numbers, or of a `Fit` of labels."""
        if isinstance(fit, Fit):
            model = (
                f"It is a sequence of labels, modelled by a chain of order {fit.model['order']}."
            )
            return cls(saved_record(fit), *_as_png(fit.plot()), model)
        model = " ".join(fit.estimate.description())
        return cls(record_of(fit), *_as_png(_figure_of(fit)), model)


def _figure_of(fit: FittedSeries) -> "Figure":
    from markov_poisoning.series.plot import plot_fit

    figure = plot_fit(fit.findings, None, fit.prepared)
    # Fixed margins, since fitting them to the labels takes a fifth of a short file's time.
    figure.set_layout_engine(None)
    inch = 1 / figure.get_figheight()
    figure.subplots_adjust(left=0.135, right=0.975, wspace=0.35)
    figure.subplots_adjust(bottom=0.45 * inch, top=1 - 0.25 * inch, hspace=0.5)
    return figure


def _as_png(figure: "Figure") -> tuple[str, tuple[int, int]]:
    """Return the figure as a PNG in base 64, and its width and height."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from markov_poisoning.plotting.style import styled

    with styled():
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image, png = Image.frombuffer("RGBA", size, pixels).convert("RGB"), io.BytesIO()
    image.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(png, "png")
    return b64encode(png.getvalue()).decode(), size


def _worst_events(outcome: Outcome, verdict: str) -> list[Event]:
    """Return the worst few events of a verdict, as a sum of squared errors would rank them."""
    events = (each for each in outcome.events if each.verdict == verdict)
    return sorted(events, key=lambda each: -abs(each.size) * math.sqrt(each.length))[:_LISTED]


def _leading_events(series: list[Outcome], verdict: str) -> list[tuple[int, Event]]:
    """Return the events with their series' numbers, longest first, as sizes differ in unit."""
    events = [
        (number, event)
        for number, outcome in enumerate(series, 1)
        for event in outcome.events
        if event.verdict == verdict and event.kind != DECIDED
    ]
    return sorted(events, key=lambda pair: -pair[1].length)


def write_report(path: Path, run: CleaningRun) -> None:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "grouped": "{:,}".format,
        "remarks": remarks_on,
        "signed": signed,
        "in_words": left_out_in_words,
        "worst": _worst_events,
    }
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    series = worst_first(run.outcomes)
    constants = [
        f"{file}, {column}"
        for file, reasons in run.left_out.items()
        for column, reason in reasons.items()
        if reason == CONSTANT
    ]
    page = environment.from_string(template).render(
        run=run,
        series=series,
        silent=[each.task.title for each in run.outcomes if each.is_silent],
        constants=constants,
        suspect=_leading_events(series, "suspect"),
        bad=_leading_events(series, "bad"),
        most=_LEADING,
        happened=_WHAT_HAPPENED,
        version=version("markov-poisoning"),
    )
    write_text(path, page.encode(errors="replace").decode())
