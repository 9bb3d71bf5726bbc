"""A model's coefficient plot as the bytes of a file, for the command."""

import io
import warnings

from matplotlib.figure import Figure

from dprobgd.reporting.coefficient_plot import of_model
from dprobgd.reporting.model import TableModel
from dprobgd.reporting.selection import Selection

_DOTS_PER_INCH, _MOST_PIXELS = 150, 30_000


def draw(model: TableModel, kind: str) -> bytes:
    """The picture of `model.plot()`, made without pyplot, so that it needs no screen."""
    plot, buffer = of_model(model, Selection()), io.BytesIO()
    figure = Figure(figsize=plot.size, layout="constrained")
    plot.draw(figure.add_subplot())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        dpi = min(_DOTS_PER_INCH, _MOST_PIXELS / figure.get_figheight())
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
