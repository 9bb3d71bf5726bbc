"""The coefficients of one model or several, with their intervals, on one shared axis."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from dprobgd.errors import InputError
from dprobgd.results import selection as footnotes
from dprobgd.results.model_summary import ratio_name_of
from dprobgd.results.selection import ShownTerms
from dprobgd.results.summary import is_private
from dprobgd.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from dprobgd.results.estimates import Estimates

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The markers tell the models apart in black-and-white print.
_MARKERS = "osD^vPXh"
_GREY = "0.45"
_RED = "#B00020"
# Names come from the user's table, so Matplotlib must not take a $ in one for mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# Longer names and titles are shortened, to leave room for the axes.
_MAX_NAME_LETTERS = 44
_MAX_TITLE_LETTERS = 56
_NAME_FONT_SIZE = 10
_SMALL_FONT_SIZE = 8
# The space that a text needs is estimated from these two fractions of its font size.
_LETTER_WIDTH = 0.56
_LINE_HEIGHT = 1.35
# The ticks and the label of the horizontal axis take this much room above the legend.
_UNDER_AXIS_POINTS = 32
# The next five lengths are in inches.
_AXES_WIDTH = 4.2
_MIN_AXES_HEIGHT = 0.8
_ROW_SPACING = 0.13
_ROW_HEIGHT_PER_MODEL = 0.17
# PDF readers refuse a taller page.
_MAX_FIGURE_HEIGHT = 200
# An interval that has a caution and contains 0 runs off the axis if it is more than this many times
# as wide as the range of the other intervals. It would otherwise squeeze them into a line.
_MAX_WIDTH_RATIO = 10
# Matplotlib's logarithmic axis overflows well before a float does.
_MAX_LOG_RATIO = 200


@dataclass(frozen=True)
class _Estimate:
    """One coefficient. `model` is its model's index, and `place` its vertical position.

    If `is_ratio`, it is shown as exp(coefficient), on a logarithmic axis.
    """

    model: int
    place: float
    value: float
    low: float
    high: float
    caution: str
    is_ratio: bool = False

    @property
    def has_interval(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @property
    def text(self) -> str:
        dagger = footnotes.CAUTION if self.caution else ""
        if not self.has_interval:
            return f"no interval{dagger}"
        if self.is_ratio and max(-self.low, self.high) > _MAX_LOG_RATIO:
            return f"exp({self.value:.4g}){dagger}, off the axis".replace("-", "−")
        shown = [on_axis(x, self.is_ratio) for x in (self.value, self.low, self.high)]
        value, low, high = (_format_number(x, 2 * (shown[0] - shown[1])) for x in shown)
        return f"{value}{dagger}  [{low}, {high}]"


def on_axis(coefficient: float, is_ratio: bool) -> float:
    if not is_ratio:
        return coefficient
    return math.exp(min(max(coefficient, -_MAX_LOG_RATIO), _MAX_LOG_RATIO))


def _format_number(value: float, width: float) -> str:
    """Format `value` to about two digits of its standard error, taken as `width` / 4."""
    # Four digits would not tell the ends of a narrow interval from its middle, as with a ratio near 1.
    is_narrow = 0 < width < abs(value) / 1000
    if not (is_narrow or 1e-5 < width < 1e9) or abs(value) >= 1e9:
        return f"{value:.4g}".replace("-", "−")
    return f"{value:z,.{max(0, 1 - math.floor(math.log10(width / 4)))}f}".replace("-", "−")


def shortened(name: str, longest: int = _MAX_NAME_LETTERS) -> str:
    """Shorten a name by cutting out its middle, since a category's levels differ at the end."""
    name, half = printable(name), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


class CoefficientPlot:
    """A plot that is ready to draw.

    The constructor checks every argument, so that an error leaves no half-drawn axes. `titles` name
    the models in the legend; a single model's may be "". `guarantees` are lines for the footer.
    """

    def __init__(
        self,
        titles: Sequence[str],
        models: Sequence["Estimates"],
        terms: ShownTerms,
        guarantees: Sequence[str],
        *,
        alpha: float = 0.05,
        intercept: bool = False,
        numbers: bool = True,
        ratios: bool = False,
    ) -> None:
        slopes = {name for model in models for name in model.estimate.names}
        shown = [t for t in terms.shown if intercept or t in slopes or t in terms.kept]
        shown = shown or terms.shown
        rows = terms.rows(shown)
        self._names = list(map(shortened, rows))
        self._estimates = _estimates(models, list(rows.values()), alpha, ratios=ratios)
        kinds = dict.fromkeys(ratio_name_of(model) or "" for model in models if ratios)
        kinds = kinds or dict.fromkeys(
            "coefficient" if model.are_coefficients else "average effect" for model in models
        )
        self._ratios, self._quantity = ratios, " or ".join(kinds).capitalize()
        self._level, self._has_numbers = f"{100 * (1 - alpha):.4g}%", numbers
        outcomes = [terms.name(model.target) for model in models]
        is_shared = len(set(outcomes)) == 1
        self._outcome = shortened(outcomes[0], _MAX_TITLE_LETTERS) if is_shared else ""
        self._legend = [
            shortened(title if is_shared else f"{title}: {outcome}")
            for title, outcome in zip(titles, outcomes, strict=True)
        ]
        self._notices = footnotes.release_notices(models)
        is_noisy = any(is_private(model.privacy_) for model in models)
        self._notes = [
            *(["The intervals allow for the noise that is added for privacy."] if is_noisy else []),
            *_symbol_key(self._estimates),
            *footnotes.cautions(titles, models, terms.spellings(shown)),
            *guarantees,
        ]

    @property
    def size(self) -> tuple[float, float]:
        """The width and height in inches of a figure that holds only this plot."""
        models, margin = len(self._legend), 0.4
        rows = max(
            _MIN_AXES_HEIGHT, len(self._names) * (_ROW_SPACING + _ROW_HEIGHT_PER_MODEL * models)
        )
        height = rows + 2.5 * margin + self._footer_height(_AXES_WIDTH)
        return _AXES_WIDTH + self._side_text_width + margin, min(height, _MAX_FIGURE_HEIGHT)

    def _footer_height(self, width: float) -> float:
        """The inches that the legend and the notes take under axes of this width."""
        lines: float = sum(len(_wrapped(text, width)) for text in (*self._notices, *self._notes))
        if len(self._legend) > 1:
            lines += 1.3 * math.ceil(len(self._legend) / self._legend_columns(width))
        return lines * _SMALL_FONT_SIZE * _LINE_HEIGHT / 72

    @property
    def _side_text_width(self) -> float:
        """The inches that the names on the left and the numbers on the right take together."""
        numbers = [estimate.text for estimate in self._estimates if self._has_numbers]
        return _text_width(self._names, _NAME_FONT_SIZE) + _text_width(numbers, _SMALL_FONT_SIZE)

    def _legend_columns(self, width: float) -> int:
        return max(1, int(width / (_text_width(self._legend, _SMALL_FONT_SIZE) + 0.5)))

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw on `ax`, or on a new pyplot figure, which `plt.show()` and notebooks will show."""
        from matplotlib.axes import Axes

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.figure(figsize=self.size, layout="constrained").add_subplot()
        elif not isinstance(ax, Axes):
            raise InputError(
                f"ax must be one matplotlib Axes, as from fig, ax = plt.subplots(); got {type(ax).__name__}"
            )
        _make_room(ax)
        ax.set_title(self._outcome, **AS_TEXT)
        box = ax.get_window_extent().transformed(ax.figure.dpi_scale_trans.inverted())
        self._draw_on(ax, box.height)
        # Matplotlib lays the figure out later, so the final width of the axes is estimated here.
        width = min(box.width, max(box.width / 2, 1.25 * box.width - self._side_text_width - 0.2))
        self._draw_footer(ax, width)
        return ax

    def _draw_on(self, ax: "Axes", height: float) -> None:
        """Draw the estimates and name the axes, which are about `height` inches high."""
        row_points = 72 * height / len(self._names)
        ax.axvline(on_axis(0, self._ratios), color="0.6", linewidth=0.8, zorder=1)
        ax.set_ylim(len(self._names) - 0.5, -0.5)
        ax.set_yticks(
            range(len(self._names)),
            self._names,
            fontsize=min(_NAME_FONT_SIZE, row_points),
            **AS_TEXT,
        )
        ax.tick_params(axis="y", length=0)
        ax.set_xlabel(f"{self._quantity} and {self._level} confidence interval", **AS_TEXT)
        if len(self._legend) > 1:
            for row in range(1, len(self._names), 2):
                ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
        self._draw_estimates(ax, min(_SMALL_FONT_SIZE, row_points / len(self._legend)))

    def _draw_estimates(self, ax: "Axes", font_size: float) -> None:
        left, right = axis_limits(self._estimates)
        at = partial(on_axis, is_ratio=self._ratios)
        if self._ratios:
            ax.set_xscale("log")
            use_ratio_axis(ax.xaxis, right - left)
        ax.set_xlim(at(left), at(right))
        # In these coordinates x runs from 0 to 1 across the axes, and y counts the rows.
        across = ax.get_yaxis_transform()
        for each in self._estimates:
            style, row = style_of(each.model), [each.place] * 2
            colour = style["color"]
            if each.has_interval:
                ax.plot([at(each.low), at(each.high)], row, color=colour, linewidth=1.6)
                ax.plot(
                    at(each.value), each.place, mfc="white" if each.caution else colour, **style
                )
                for edge, head, runs_off in (
                    (0, "<", each.low < left),
                    (1, ">", each.high > right),
                ):
                    if runs_off:
                        ax.plot(
                            edge, each.place, head, color=colour, transform=across, clip_on=False
                        )
            else:
                # An estimate with no interval is uninformative, so no point is drawn for it.
                ax.plot([0, 1], row, ":", color=colour, linewidth=1, transform=across)
            if self._has_numbers:
                ax.annotate(
                    each.text,
                    (1, each.place),
                    (7, 0),
                    xycoords=across,
                    textcoords="offset points",
                    va="center",
                    fontsize=font_size,
                    color=colour if len(self._legend) > 1 else "black",
                    **AS_TEXT,
                )

    def _draw_footer(self, ax: "Axes", width: float) -> None:
        """Draw the legend, the not-for-release notices and the notes under the axes.

        Each part is anchored to the one above it, so that none overlaps or is cut off in any layout.
        """
        from matplotlib.lines import Line2D
        from matplotlib.transforms import offset_copy

        above: Any = ax.xaxis.label
        if (count := len(self._legend)) > 1:
            handles = [Line2D([], [], **style_of(model)) for model in range(count)]
            # Matplotlib skips a label that starts with an underscore, so the real ones are set below.
            above = ax.legend(
                handles,
                ["model"] * count,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=offset_copy(
                    ax.transAxes, ax.figure.figure, y=-_UNDER_AXIS_POINTS, units="points"
                ),
                ncols=self._legend_columns(width),
                fontsize=_SMALL_FONT_SIZE,
                frameon=False,
            )
            for label, title in zip(above.get_texts(), self._legend, strict=True):
                label.set(text=title, **AS_TEXT)
        for lines, colour in ((self._notices, _RED), (self._notes, _GREY)):
            if lines:
                above = ax.annotate(
                    "\n".join(part for line in lines for part in _wrapped(line, width)),
                    (0, 0),
                    (0, -4),
                    xycoords=("axes fraction", above),
                    textcoords="offset points",
                    va="top",
                    fontsize=_SMALL_FONT_SIZE,
                    color=colour,
                    annotation_clip=False,
                    **AS_TEXT,
                )
        if self._notices:
            # The watermark lies inside the axes, so that cropping the picture does not remove it.
            ax.text(
                0.5,
                0.5,
                self._notices[0].partition(":")[0],
                transform=ax.transAxes,
                ha="center",
                va="center",
                fontsize=5 * width,
                color=_RED,
                alpha=0.2,
                zorder=1,
                in_layout=False,
            )


def use_ratio_axis(axis: "Axis", span: float) -> None:
    """Give a logarithmic axis plain numbers. `span` is the logarithm of the ratio of its ends."""
    from matplotlib import ticker

    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    if span < math.log(5):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif span < math.log(300):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def _make_room(ax: "Axes") -> None:
    """Turn on automatic layout, since default margins would cut off the numbers and the guarantee."""
    figure = ax.figure.figure
    if figure.get_layout_engine() is None and all(a.get_subplotspec() for a in figure.axes):
        figure.set_layout_engine("tight")


def style_of(model: int) -> dict[str, Any]:
    colour, marker = _COLOURS[model % len(_COLOURS)], _MARKERS[model % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 5, "linestyle": ""}


def _text_width(texts: Sequence[str], size: float) -> float:
    """The estimated width in inches of the longest text, at the font size `size`."""
    return max(map(len, texts), default=0) * _LETTER_WIDTH * size / 72


def _wrapped(text: str, width: float) -> list[str]:
    return textwrap.wrap(
        printable(text), max(20, int(width / _text_width(["x"], _SMALL_FONT_SIZE)))
    )


def _estimates(
    models: Sequence["Estimates"], rows: list[list[str | None]], alpha: float, *, ratios: bool
) -> list[_Estimate]:
    found = []
    for at, model in enumerate(models):
        ends, cautions, estimate = model.conf_int(alpha), model.cautions, model.estimate
        slopes = dict(zip(estimate.names, estimate.slopes.tolist(), strict=True))
        offset = 0.8 * ((at + 0.5) / len(models) - 0.5)
        for row, term_by_model in enumerate(rows):
            if (term := term_by_model[at]) is not None:
                value, (low, high) = slopes.get(term, estimate.intercept), ends.loc[term]
                found.append(_Estimate(at, row + offset, value, low, high, cautions[term], ratios))
    return found


def axis_limits(estimates: list[_Estimate]) -> tuple[float, float]:
    """The ends of the horizontal axis. They cover 0 and the intervals, but see `_MAX_WIDTH_RATIO`."""

    def span(some: list[_Estimate]) -> tuple[float, float]:
        return min([0, *(each.low for each in some)]), max([0, *(each.high for each in some)])

    finite = [each for each in estimates if each.has_interval]
    low, high = span([each for each in finite if not (each.caution and each.low < 0 < each.high)])
    widest = _MAX_WIDTH_RATIO * (high - low) or math.inf
    low, high = span([each for each in finite if each.high - each.low <= widest])
    margin = 0.05 * (high - low) or 1.0
    return low - margin, high + margin


def _symbol_key(estimates: list[_Estimate]) -> list[str]:
    """A footnote that explains hollow points, dotted lines and arrows, if any are drawn."""
    left, right = axis_limits(estimates)
    finite = [each for each in estimates if each.has_interval]
    signs = {
        f"A hollow point has a caution ({footnotes.CAUTION}).": any(e.caution for e in finite),
        "A dotted line stands for no interval.": len(finite) < len(estimates),
        "An arrow ends an interval that runs off the axis.": any(
            each.low < left or each.high > right for each in finite
        ),
    }
    drawn = [sign for sign, is_drawn in signs.items() if is_drawn]
    return [" ".join(drawn)] if drawn else []
