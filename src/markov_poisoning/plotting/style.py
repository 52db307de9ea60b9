"""This module gives every figure one look, and saves it so that its bytes are repeatable.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedFormatter, FixedLocator, LogLocator, NullFormatter

from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.storage import atomic

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#8C8C8C"
WIDTH = 7.0  # inches, which is about the width of a journal's page
BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2, "capthick": 0.7}

_COLOURS = (BLUE, VERMILION, PURPLE, GREEN, ORANGE, SKY, "black", GREY)
_MARKERS = "osD^vPX*"
_LEAST_PANEL_WIDTH = 1.5  # inches; a figure grows wider than WIDTH to give each panel this much
_LEGEND_HANDLE, _LEGEND_LETTER = 0.55, 0.062  # their rough widths in inches, at our font size
# Rounding differs between machines, and moves the shade of a few pixels by up to so many levels.
_SHADE_TOLERANCE = 2
_TYPESETTING_TABLES = ("GSUB", "GPOS", "GDEF", "MATH", "kern")
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # no axis has ticks on top, so a title need not measure them
    "figure.titlesize": 9.5,
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "figure.dpi": 150,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' names stay text, dollar signs and all
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply our settings over matplotlib's defaults, whatever the user's matplotlibrc says."""
    defaults: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS):
        yield


def drawable(text: str) -> str:
    """Return the text, or an empty string if the figures' font lacks one of its letters."""
    font = get_font(findfont("DejaVu Sans"))
    return text if all(font.get_char_index(ord(letter)) for letter in text) else ""


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """Return a figure, and its axes as a (rows, columns) array."""
    width = max(WIDTH, _LEAST_PANEL_WIDTH * columns)
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def log_scale(axes: Any, side: str, values: list[Any], most_labels: int = 7) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers as its labels.

    The axis is left alone if none of the `values` is positive, as when every fit failed.
    """
    if positive := [value for value in values if value > 0]:
        axes.set(**{f"{side}scale": "log"})
        axis = getattr(axes, f"{side}axis")
        decades = np.log10(max(positive) / min(positive))
        three_a_decade_fit = 3 * decades < most_labels + 0.4
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if three_a_decade_fit else (1,)))
        axis.set_major_formatter("{x:,.12g}")
        axis.set_minor_formatter(NullFormatter())


def look_of(estimator: str, among: tuple[str, ...]) -> dict[str, Any]:
    """Return a colour and a marker. A built-in estimator has the same ones everywhere."""
    built_in_first = list(dict.fromkeys([*METHODS, *among]))
    return nth_look(built_in_first.index(estimator))


def nth_look(index: int) -> dict[str, Any]:
    """Return the colour and the marker of a figure's curve number `index`."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def mark_root_n(axes: Any, places: Any, sizes: Any, firsts: list[float]) -> None:
    """Draw a line that falls as 1/√n, from just below the least of the curves' first values."""
    if positive := [value for value in firsts if value > 0]:
        line = 0.8 * min(positive) * np.sqrt(sizes[0] / np.asarray(sizes))
        axes.plot(places, line, "--", color=GREY, lw=0.8, label="slope of 1/√n")


def retitle(figure: Figure, titled: Callable[[str], str]) -> None:
    """Put every title and label of the figure through `titled`."""
    texts = list(figure.texts)
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    for text in texts:
        text.set_text(titled(text.get_text()))
    # Ticks get their text anew at each drawing. Axes may share them, and are to be titled once.
    all_axes = (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))
    for axis in {id(each.major): each for each in all_axes}.values():
        if isinstance(axis.get_major_locator(), FixedLocator):
            ticks = axis.get_majorticklocs()
            labels = axis.get_major_formatter().format_ticks(list(ticks))
            axis.set_major_formatter(FixedFormatter([*map(titled, labels)]))


def legend_below(figure: Figure, titled: Callable[[str], str] = str) -> None:
    """Put one legend below all the panels. It leaves out what has no point to show."""
    entries = {
        titled(label): handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        if _is_drawn(handle)
    }
    if entries:
        # As many columns as would fit, even if each held one of the widest entries.
        widths = sorted(_LEGEND_HANDLE + _LEGEND_LETTER * len(label) for label in entries)
        fits = np.cumsum(widths[::-1]) <= figure.get_figwidth()
        columns = max(1, int(fits.sum()))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def _is_drawn(handle: Any) -> bool:
    """Return whether the curve or histogram has a finite point to show."""
    if isinstance(handle, ErrorbarContainer):
        handle = handle.lines[0]
    if isinstance(handle, Line2D):
        return bool(np.isfinite(np.asarray(handle.get_ydata(), dtype=float)).any())
    return not isinstance(handle, StepPatch) or bool(np.isfinite(handle.get_data()[0]).any())


def save(figure: Figure, stem: str | Path, forms: tuple[str, ...] = ("png", "pdf")) -> None:
    """Save the figure without dates or versions, so that the same figure is the same bytes."""
    metadata = {"png": {"Software": None}, "pdf": {"CreationDate": None}}
    with styled(), _without_typesetting_tables():
        _pin_empty_labels(figure)
        if engine := figure.get_layout_engine():
            engine.execute(figure)  # once, where each format would draw the figure twice
            figure.set_layout_engine(None)
        for form in forms:
            path = Path(f"{stem}.{form}")
            with atomic(path) as partial:
                figure.savefig(partial, format=form, metadata=metadata[form])
                if form == "png" and _looks_the_same(partial, path):
                    partial.write_bytes(path.read_bytes())


@contextmanager
def _without_typesetting_tables() -> Iterator[None]:
    """Leave out of a PDF's fonts the tables that choose and place glyphs.

    The page already holds each glyph and its place, and to subset those tables takes a quarter of
    a figure's time. matplotlib has no setting for it, so we drop them as fontTools loads a font.
    """
    from fontTools import subset  # type: ignore[import-untyped]

    load_whole = subset.load_font

    def load_lean(*arguments: Any, **keywords: Any) -> Any:
        font = load_whole(*arguments, **keywords)
        for table in _TYPESETTING_TABLES:
            if table in font:
                del font[table]
        return font

    subset.load_font = load_lean
    try:
        yield
    finally:
        subset.load_font = load_whole


def _pin_empty_labels(figure: Figure) -> None:
    """Fix each empty label's place, for which matplotlib would measure every tick at each pass."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.label.get_text():
                axis.set_label_coords(0.5, 0.5)


def _looks_the_same(new: Path, old: Path) -> bool:
    """Return whether two pictures differ by no more than rounding can explain."""
    from PIL import Image

    try:
        with Image.open(new) as first, Image.open(old) as second:
            differences = np.asarray(first, dtype=np.int16) - np.asarray(second)
            return np.abs(differences).max() <= _SHADE_TOLERANCE
    except (OSError, ValueError):  # there is no old one, or it has another size
        return False
