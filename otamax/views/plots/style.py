"""The look that every figure shares."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, Formatter, NullLocator

from otamax.files import writing
from otamax.views.plots.fonts import escaped, fonts_for, quiet_fonts

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_PROTOCOLS = ("finite-time", "exact", "async", "tdma", "robust", "asymptotic", "follow")  # in that order

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
PHONE_WIDTH_IN = 4.0  # at which text is still about 12 pixels high on a screen of 390
_LEGEND_ROW_IN = 0.22
COLUMN_WIDTH_IN = 3.5  # of an IEEE journal
_IN_A_COLUMN: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "savefig.dpi": 300,
}


@contextmanager
def styled(texts: Iterable[str] = (), for_a_column: bool = False) -> Iterator[None]:
    """Figures made within have the shared style. `texts` are the user's, in any script."""
    style = _STYLE | (_IN_A_COLUMN if for_a_column else {}) | {"font.family": fonts_for(texts)}
    with matplotlib.rc_context(style), quiet_fonts():
        yield


def colour_numbers(protocols: Sequence[str]) -> list[int]:
    """Each protocol's place in COLOURS, counted round and round. A built-in one always has the same.

    >>> colour_numbers(["tdma", "mine:Own", "finite-time", "mine:Other"])
    [3, 7, 0, 1]
    """
    spare = [len(_PROTOCOLS), *(n for n, name in enumerate(_PROTOCOLS) if name not in protocols)]
    unused = chain(spare, count(len(COLOURS)))
    return [_PROTOCOLS.index(name) if name in _PROTOCOLS else next(unused) for name in protocols]


def colours_of(protocols: Sequence[str]) -> list[str]:
    return [COLOURS[number % len(COLOURS)] for number in colour_numbers(protocols)]


def literal(text: str) -> str:
    """Text that matplotlib will neither read as mathematics nor leave out of a legend."""
    return ("\u200b" if text.startswith("_") else "") + escaped(text).replace("$", r"\$")


def log_ticks(axis: Axis, low: float, high: float, formatter: Formatter | str = "{x:g}") -> None:
    """Give a logarithmic axis from `low` to `high` at least three labels, and no more than fit."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    steps = (1, 2, 5) if last - first <= 3 else (1,)
    powers = range(last, first - 1, -math.ceil((last - first + 1) / 8))
    ticks = sorted(step * 10.0**power for power in powers for step in steps)
    axis.set_major_locator(FixedLocator([0, *ticks]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(formatter)


def save(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.pdf. Finding the layout takes as long as drawing, so they share one."""
    png, pdf = stem.with_suffix(".png"), stem.with_suffix(".pdf")
    with writing(png):
        figure.savefig(png)
    with writing(pdf), _layout_held(figure):
        figure.savefig(pdf)


def narrow_png(figure: Figure) -> bytes:
    """The figure as a PNG for a phone, with the legend below. The figure stays that narrow."""
    height = min(figure.get_figheight(), PHONE_WIDTH_IN)
    for legend in list(figure.legends):
        handles, labels = filter(None, legend.legend_handles), [text.get_text() for text in legend.texts]
        legend.remove()
        figure.legend(list(handles), labels, loc="outside lower center", ncols=2, fontsize=9)
        height += _LEGEND_ROW_IN * math.ceil(len(labels) / 2)
    figure.set_size_inches(PHONE_WIDTH_IN, height)
    figure.savefig(png := io.BytesIO(), format="png")
    return png.getvalue()


@contextmanager
def _layout_held(figure: Figure) -> Iterator[None]:
    """Within, the figure is saved with the layout that it has."""
    engine = figure.get_layout_engine()
    with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(engine)
