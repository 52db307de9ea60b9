"""report.html: every series that was cleaned, worst first, in one file that opens offline."""

import io
from base64 import b64encode
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from markov_poisoning.series.bursts import signed
from markov_poisoning.series.bursts import worst_first as worst_bursts
from markov_poisoning.series.exports import record_of
from markov_poisoning.series.fit import Fit
from markov_poisoning.storage import write_text
from markov_poisoning.tables.listing import left_out_in_words, remarks_on, worst_first
from markov_poisoning.tables.tasks import Outcome

_LISTED = 5  # bursts, and suspect stretches
_COLOURS = 32  # in a picture. Its palette makes it a third of the size


@dataclass(frozen=True)
class Section:
    """All that is kept of a fit. A worker makes it, so that no fit need outlive its task."""

    record: dict[str, Any]
    picture: str  # a PNG, in base 64
    size: tuple[int, int]
    model: str
    bursts: list[tuple[str, int, float, str]]
    stretches: list[tuple[str, int, float, str]]

    @classmethod
    def of(cls, fit: Fit) -> "Section":
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        from markov_poisoning.plotting.style import styled
        from markov_poisoning.series.plot import plot_fit

        with styled():
            canvas = FigureCanvasAgg(plot_fit(fit._findings, None, fit._prepared))
            pixels, size = canvas.print_to_buffer()
        image = Image.frombuffer("RGBA", size, pixels).convert("RGB")
        image.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(png := io.BytesIO(), "png")
        times = fit._prepared.axis.times
        bursts, stretches = (
            [
                (str(start + 1 if times is None else times[start]), length, farthest, kind)
                for start, length, farthest, kind in islice(worst_bursts(runs), _LISTED)
            ]
            for runs in (fit._findings.bursts, fit._findings.stretches)
        )
        picture, model = b64encode(png.getvalue()).decode(), " ".join(fit._estimate.description())
        return cls(record_of(fit), picture, size, model, bursts, stretches)


def write_report(
    path: Path, outcomes: list[Outcome], left_out: dict[str, dict[str, str]], unread: list[str]
) -> None:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"grouped": "{:,}".format, "remarks": remarks_on, "signed": signed}
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    in_words = {source: left_out_in_words(reasons) for source, reasons in left_out.items()}
    page = environment.from_string(template).render(
        series=worst_first(outcomes), left_out=in_words, unread=unread
    )
    write_text(path, page.encode(errors="replace").decode())
