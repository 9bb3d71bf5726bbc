"""`compare`: a regression table with several models side by side."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.results import model_summary
from dprobgd.results import selection as footnotes
from dprobgd.results.coefficient_plot import CoefficientPlot
from dprobgd.results.estimates import Estimates
from dprobgd.results.plots import plot_for
from dprobgd.results.printing import Layout, Printable, Row
from dprobgd.results.selection import CAUTION, Names, Selection, ShownTerms
from dprobgd.results.summary import is_private

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CAUTION", "Comparison", "compare", "with_error"]

# An account rounds its remainder to twelve digits, so its shares can exceed 1 by less than this.
_SHARE_ROUNDING = 1e-9
# A coefficient gets a star for each of these significance levels that its p-value is under.
_STAR_LEVELS = (0.1, 0.05, 0.01)
# An estimate is rounded to the decimal place at which its standard error has this many digits.
_ERROR_DIGITS = 2
# If that takes more decimals than this, four significant digits are shown instead.
_MAX_DECIMALS = 7
# A ratio whose interval reaches this, or its inverse, is written with an exponent.
_MAX_PLAIN_RATIO = 1e6


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """What `compare` returns: a table of models side by side. It holds no raw data.

    Print it, write it with `to_text()`, `to_markdown()`, `to_latex()` or `to_html()`, or draw it
    with `plot()`.
    """

    layout: Layout
    # These have defaults because the pickles of earlier versions hold only the layout.
    _models: tuple[Estimates, ...] = ()
    _selection: Selection | None = None
    _ratios: bool = False

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        keep: Names | None = None,
        drop: Names | None = None,
        order: Names | None = None,
        rename: Mapping[str, str] | None = None,
        intercept: bool = False,
        numbers: bool = True,
    ) -> "Axes":
        """Draw the models' coefficients and confidence intervals on one shared axis.

        It costs no budget. A hollow point has a caution, and a dotted line stands for a term with
        no interval. The privacy guarantee is written under the axis. Models with an event study,
        `i(year, treated, ref=3)`, show just that, with time across, unless `keep` names another term.

        Args:
            ax: The matplotlib axes to draw on. By default a figure of a fitting size is made.
            alpha: The intervals have the level 1 − alpha.
            keep: As in `compare`. This and the next three default to what `compare` was given.
            drop: As in `compare`.
            order: As in `compare`.
            rename: As in `compare`.
            intercept: Draw the intercept too. It is drawn anyway if `keep` names it, or if there
                is no other term.
            numbers: Write each estimate and interval to the right of the axes.

        Returns:
            The axes. `ax.figure.savefig("plot.pdf")` saves the picture.
        """
        selection = (self._selection or Selection()).updated(keep, drop, order, rename)
        return self.planned_plot(selection, alpha=alpha, intercept=intercept, numbers=numbers).draw(
            ax
        )

    def planned_plot(self, selection: Selection, **options: Any) -> CoefficientPlot:
        """The plot before it is drawn, which tells the size of the figure that it needs."""
        if not self._models:
            raise InputError(
                "this comparison was pickled by an earlier version, without its models; "
                "call compare on them again to plot it"
            )
        models, titles = self._models, self.layout.head[0][1:]
        terms, guarantees = _terms(models, selection), _guarantees(titles, models)
        return plot_for(titles, models, terms, guarantees, ratios=self._ratios, **options)


def compare(
    models: Iterable[Estimates] | Mapping[str, Estimates],
    *,
    keep: Names | None = None,
    drop: Names | None = None,
    order: Names | None = None,
    rename: Mapping[str, str] | None = None,
    ratios: bool = False,
) -> Comparison:
    """The usual regression table, with a column for each model. It costs no budget.

    Its footer has every model's cautions and notes and the privacy guarantee, whichever terms are
    shown. In `keep`, `drop` and `order` a name is a term as `summary()` shows it, a category such
    as `"region"` or `"C(region)"` for all its levels, or a pattern that starts or ends with `*`.

    Args:
        models: Fitted models or average effects, in a list, or in a dict whose keys head the columns.
        keep: Show only these terms, in this order.
        drop: Leave these terms out. The footer lists what is not shown.
        order: Put these terms first, in this order.
        rename: New names for terms, categories, outcomes, and the columns of fixed effects,
            clusters, weights and exposures. Terms of different models share a row if they are
            given one name. The other arguments take the original names.
        ratios: Show odds or rate ratios with 95% intervals, in the table and its plot. Every model
            must be a logit or a Poisson model.

    Raises:
        ValueError: If no model has a name that was given.

    Examples:
        ```python
        table = dprobgd.compare([main, check], drop="region", rename={"educ": "Schooling"})
        print(table.to_latex())
        table.plot()
        ```
    """
    if isinstance(models, Mapping):
        titles, fits = list(map(str, models)), list(models.values())
    else:
        fits = list(models) if isinstance(models, Iterable) else [models]
        titles = [f"({place})" for place in range(1, len(fits) + 1)]
    if not fits or not all(isinstance(fit, Estimates) for fit in fits):
        raise InputError(
            "compare takes a list of fitted models, as from Analysis.ols or load_model"
        )
    selection = Selection().updated(keep, drop, order, rename)
    terms = _terms(fits, selection)
    ratios = checks.flag("ratios", ratios)
    ratio_names = [model_summary.ratio_name_of(fit) or "" for fit in fits]
    for title, ratio_name in zip(titles, ratio_names, strict=True):
        if ratios and not ratio_name:
            raise InputError(f"only logit and Poisson models have ratios, and {title} is neither")
    columns, estimates = [_estimates(fit, ratios=ratios) for fit in fits], list[Row]()
    for name, term_by_model in terms.rows(terms.shown).items():
        cells = [column[term] for column, term in zip(columns, term_by_model, strict=True)]
        values, errors = zip(*cells, strict=True)
        estimates += [[name, *values], ["", *errors]]
    head = [["", *titles], ["", *(terms.name(fit.target) for fit in fits)]]
    if ratios:
        head.append(["", *ratio_names])
    above, below = footnotes.release_notices(fits), _footer(titles, fits, terms, ratios=ratios)
    layout = Layout(above, head, [estimates, _model_rows(fits, terms)], below)
    return Comparison(layout, tuple(fits), selection, ratios)


def _columns(model: Estimates) -> dict[str, list[str]]:
    """The columns that a model uses apart from its terms, by the heading of their row in the table."""
    roles: dict[str, Sequence[str | None]] = {
        "Weights": [model.weights],
        "Exposure": [model.exposure.column if model.exposure else None],
        "Fixed effects": model_summary.effects_of(model),
        "Clustered by": [model.cluster or model.person],
    }
    return {role: list(filter(None, columns)) for role, columns in roles.items()}


def _terms(models: Sequence[Estimates], selection: Selection) -> ShownTerms:
    columns = (name for model in models for names in _columns(model).values() for name in names)
    return ShownTerms(models, selection, columns)


def _model_rows(models: Sequence[Estimates], terms: ShownTerms) -> list[Row]:
    """The rows under the coefficients. An optional row is left out if no model has an entry in it."""
    columns = list(map(_columns, models))
    optional = [
        (role, [", ".join(map(terms.name, by_role[role])) for by_role in columns], "none")
        for role in columns[0]
    ]
    optional += [
        ("Subset", [" ".join((model.subset or "").split()) for model in models], "all rows"),
        ("First-stage F", list(map(model_summary.first_stages_of, models)), ""),
    ]
    return [
        ["Method", *map(model_summary.method_of, models)],
        *([name, *(cell or blank for cell in row)] for name, row, blank in optional if any(row)),
        ["Rows used", *(model_summary.formatted(model.nobs, ",.0f") for model in models)],
        ["R²", *(model_summary.formatted(model.rsquared, ".3f") for model in models)],
        ["Share of budget", *map(model_summary.share_of, models)],
    ]


def _footer(
    titles: Sequence[str], models: Sequence[Estimates], terms: ShownTerms, *, ratios: bool
) -> list[str]:
    clusters = [model.cluster or model.person for model in models]
    kinds = dict.fromkeys(
        f"clustered by {terms.name(cluster)}" if cluster else model_summary.errors_of(model)
        for cluster, model in zip(clusters, models, strict=True)
    )
    stars = ", ".join(f"{'*' * count} p < {level:g}" for count, level in enumerate(_STAR_LEVELS, 1))
    is_noisy = any(is_private(model.privacy_) for model in models)
    what, where = ("95% intervals", "brackets") if ratios else ("Standard errors", "parentheses")
    on_errors = f"in {where} include the privacy noise" if is_noisy else f"are in {where}"
    lines = [f"{what} ({' or '.join(kinds)}) {on_errors}.", f"{stars}."]
    if is_noisy:
        lines.append(
            "Rows used and R² are not exact: random noise is added to them too, for privacy."
        )
    if any(math.isnan(model.rsquared) for model in models):
        lines.append("An R² of n/a is too noisy to show, or the method has none.")
    if left_out := terms.left_out():
        lines.append(f"Estimated but not shown: {', '.join(left_out)}.")
    return [
        *lines,
        *footnotes.cautions(titles, models, terms.spellings(terms.shown)),
        *footnotes.notes(titles, models),
        *_guarantees(titles, models),
    ]


def with_error(value: float, error: float) -> tuple[str, str]:
    """Format an estimate and its standard error to the error's precision, the error in parentheses."""
    form = ".4g"
    if 0 < error < math.inf:
        decimals = max(0, _ERROR_DIGITS - 1 - math.floor(math.log10(error)))
        form = f"z,.{decimals}f" if decimals <= _MAX_DECIMALS else form
    return format(value, form), f"({model_summary.formatted(error, form)})"


def _with_interval(ratio: float, lower: float, upper: float) -> tuple[str, str]:
    """Format a ratio and its interval, to two digits of the distance to the lower end."""
    if not 0 < lower < ratio < upper < math.inf:
        return model_summary.formatted(ratio, ".4g"), "[n/a]"
    decimals = max(0, _ERROR_DIGITS - 1 - math.floor(math.log10(ratio - lower)))
    form = f",.{decimals}f" if max(upper, 1 / lower) < _MAX_PLAIN_RATIO else ".3g"
    return format(ratio, form), f"[{lower:{form}}, {upper:{form}}]"


def _estimates(model: Estimates, *, ratios: bool) -> dict[str | None, tuple[str, str]]:
    """The text of each term's estimate, and of its error or interval. The key None gives blank cells."""
    cells: dict[str | None, tuple[str, str]] = {None: ("", "")}
    cautions = model.cautions
    if ratios:
        texts = [_with_interval(*row) for row in model_summary.ratios_of(model, 0.05).to_numpy()]
    else:
        texts = list(map(with_error, model.params, model.bse))
    for (term, p), (shown, uncertainty) in zip(model.pvalues.items(), texts, strict=True):
        stars = "*" * sum(p < level for level in _STAR_LEVELS)
        dagger = CAUTION if cautions[term] else ""
        cells[term] = (shown + stars + dagger, uncertainty)
    return cells


def _fit_key(model: Estimates) -> str:
    """A key that is equal for one fit that is listed or loaded twice, and differs between two fits.

    Two fits can have equal estimates, but not the same noise in their count of rows. A model with no
    such count is taken for a fit of its own, which can only overstate what was spent.
    """
    if math.isnan(model.nobs):
        return f"object {id(model)}"
    return repr([model.params.to_dict(), float(model.nobs), model.share])


def _is_overspent(models: Iterable[Estimates]) -> bool:
    """Whether the fits' shares add up to more than 1, as they can if a budget file was copied."""
    shares = {_fit_key(model): (model.share or 0.0) / model.charged_together for model in models}
    return math.fsum(shares.values()) > 1 + _SHARE_ROUNDING


def _guarantees(titles: Sequence[str], models: Sequence[Estimates]) -> list[str]:
    """The footer's lines on privacy: one guarantee for each budget that the models come from."""
    by_budget: dict[tuple[str | int, str], list[int]] = {}
    for place, model in enumerate(models):
        key = model.budget_id or id(model), model_summary.guarantee_of(model)
        by_budget.setdefault(key, []).append(place)
    budgets, remarks = list[tuple[list[int], str]](), list[str]()
    for (_, guarantee), places in by_budget.items():
        if _is_overspent(models[at] for at in places):
            budgets += [([at], guarantee) for at in places]
            remarks.append(
                f"The shares of {', '.join(titles[at] for at in places)} add up to more than 1, so they "
                "do not come from one budget. A copy of a budget file is a second budget."
            )
        else:
            budgets.append((places, guarantee))
    if len(budgets) == 1:
        return [f"Differential privacy of all models together: {budgets[0][1]}."]
    return [
        *(
            f"Differential privacy of {', '.join(titles[at] for at in places)}: {guarantee}."
            for places, guarantee in budgets
        ),
        *remarks,
        "These are separate privacy budgets. For anyone who is in the data of several, ε and δ add up.",
    ]
