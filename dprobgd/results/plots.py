"""Which plot some models get, and its picture as a file."""

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dprobgd.results.coefficient_plot import CoefficientPlot
from dprobgd.results.event_plot import EventPlot, periods_of
from dprobgd.results.selection import Selection, ShownTerms, guarantee_line

if TYPE_CHECKING:
    from dprobgd.results.estimates import Estimates

_DOTS_PER_INCH = 150
# Matplotlib limits the size of a picture, so a taller one gets fewer dots to the inch.
_MAX_HEIGHT_PIXELS = 30_000


def plot_for(
    titles: Sequence[str],
    models: Sequence["Estimates"],
    terms: ShownTerms,
    guarantees: Sequence[str],
    **options: Any,
) -> CoefficientPlot:
    """An event study if the models have one and no other term was asked for, and else all coefficients."""
    periods = None if options.get("intercept") else periods_of(models)
    if (
        periods
        and set(terms.kept) <= periods.by_term.keys()
        and periods.by_term.keys() & set(terms.shown)
    ):
        return EventPlot(periods, titles, models, terms, guarantees, **options)
    return CoefficientPlot(titles, models, terms, guarantees, **options)


def plot_of(model: "Estimates", selection: Selection, **options: Any) -> CoefficientPlot:
    return plot_for(
        [""], [model], ShownTerms([model], selection), [guarantee_line(model)], **options
    )


def picture_of(plot: CoefficientPlot, file_format: str) -> bytes:
    """The picture as a file's bytes. It avoids pyplot, so it needs no screen."""
    from matplotlib.figure import Figure

    figure, buffer = Figure(figsize=plot.size, layout="constrained"), io.BytesIO()
    plot.draw(figure.add_subplot())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        dpi = min(_DOTS_PER_INCH, _MAX_HEIGHT_PIXELS / figure.get_figheight())
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
