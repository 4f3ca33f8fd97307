"""The look that every figure shares."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, Formatter, NullLocator

from otamax.files import writing
from otamax.lettering import escaped, fonts_for

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")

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
    """`texts` are the user's own, which may be in any script."""
    with matplotlib.rc_context(
        _STYLE | (_IN_A_COLUMN if for_a_column else {}) | {"font.family": fonts_for(texts)}
    ):
        yield


def literal(text: str) -> str:
    """Text that matplotlib will neither read as mathematics nor leave out of a legend."""
    return ("\u200b" if text.startswith("_") else "") + escaped(text).replace("$", r"\$")


def log_ticks(axis: Axis, low: float, high: float, formatter: Formatter | str = "{x:g}") -> None:
    """Three labels or more, and no crowd, on a logarithmic axis from `low` to `high`."""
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


@contextmanager
def _layout_held(figure: Figure) -> Iterator[None]:
    engine = figure.get_layout_engine()
    with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(engine)
