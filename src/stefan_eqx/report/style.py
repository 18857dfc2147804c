"""Set how every figure looks, compose figures from rows of panels, and write them to disk."""

import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator
from PIL import Image

from stefan_eqx.files import atomic

WIDTH = 7.2  # This is the text width of a two-column page, in inches.
FIELD_COLOURS, ERROR_COLOURS = "viridis", "magma"
# Colour-blind readers can tell apart the colours of this palette, by Okabe and Ito.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
TRUTH: dict[str, Any] = {"color": "#b5b5b5", "linewidth": 3.5, "solid_capstyle": "butt"}
WARNING_COLOUR = "#b3261e"
GREY_BAND: dict[str, Any] = {"color": "black", "alpha": 0.08, "linewidth": 0}

_SETTINGS: dict[Any, Any] = {
    "figure.dpi": 200,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.05,
    "font.size": 8,
    "figure.titlesize": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    # Units and names come from users, and a $ in them must not start mathematics.
    "text.parse_math": False,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Row:
    """A row of panels spans the figure, is `height` inches high, and is filled by `draw`."""

    height: float
    draw: Callable[[SubFigure], None]


@contextmanager
def styled() -> Iterator[None]:
    """Use the package's Matplotlib settings inside the block, and restore the user's after."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        # A probe may be named in a script that the font lacks. The page spells the name out.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def literal(text: str, longest: int = 60) -> str:
    """Return a user's `text` as a label of at most `longest` characters.

    It has no control characters, and Matplotlib does not drop it from a legend for a leading
    underscore.
    """
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return ("\u200b" if shown.startswith("_") else "") + shown


def compose(rows: Sequence[Row], warning: str = "", width: float = WIDTH) -> Figure:
    """Return a drawn figure with the rows one above the other, under `warning` if there is one."""
    lines = textwrap.wrap(warning, round(110 * width / WIDTH))
    heights = [row.height for row in rows]
    with styled():
        figure = Figure(figsize=(width, sum(heights) + 0.17 * len(lines)), layout="constrained")
        canvas = FigureCanvasAgg(figure)
        strips = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)
        for row, strip in zip(rows, strips[:, 0], strict=True):
            row.draw(strip)
        if lines:
            figure.suptitle(
                "\n".join(literal(line, longest=len(line)) for line in lines),
                color=WARNING_COLOUR,
                fontweight="bold",
            )
        # Ticks that followed a panel's height would change after the layout, and push its label
        # off the page.
        for axes in figure.axes:
            has_fixed_ticks = isinstance(axes.yaxis.get_major_locator(), FixedLocator)
            if axes.get_yscale() == "linear" and not has_fixed_ticks:
                axes.locator_params(axis="y", nbins=6)
        canvas.draw()
        figure.set_layout_engine(None)  # With "none", saving would still draw the figure twice.
    return figure


def picture(figure: Figure) -> Image.Image:
    """Return the pixels of a figure that `compose` has drawn."""
    assert isinstance(figure.canvas, FigureCanvasAgg)
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")


def save(figure: Figure, png: Path, pdf: Path) -> None:
    """Write a composed figure as PNG and PDF.

    The PNG takes the pixels that are already drawn. Neither file holds a date, so the same figure
    gives the same bytes.
    """
    with atomic(png) as scratch:
        picture(figure).save(scratch, dpi=(figure.dpi, figure.dpi), compress_level=3)
    with styled(), atomic(pdf) as scratch:
        figure.savefig(scratch, dpi=figure.dpi, metadata={"CreationDate": None})


def logarithmic(axes: Axes, which: str) -> None:
    """Make the axes in `which` ("x", "y" or "xy") logarithmic, with at least two ticks each."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        low, high = np.log10(getattr(axes, f"get_{name}lim")())
        if high - low < 2:
            axes.set(**{f"{name}lim": (10 ** np.floor(low), 10 ** np.ceil(high))})
        tick_decades(getattr(axes, f"{name}axis"))


def tick_decades(axis: Axis) -> None:
    """Tick an axis at powers of ten. Matplotlib's own labels would need mathtext, which is off."""
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _: int) -> str:
    """Return the tick label of a power of ten, such as "100" or "10⁻³"."""
    exponent = round(np.log10(value))
    return f"{value:g}" if 0 <= exponent <= 2 else "10" + str(exponent).translate(_SUPERSCRIPTS)
