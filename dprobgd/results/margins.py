"""Average marginal effects. They are computed from what the fit released, so they cost no budget."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dprobgd.errors import InputError
from dprobgd.results.model_summary import estimates_table, footer, heading
from dprobgd.results.printing import Layout, PrintedTable
from dprobgd.table.terms import Terms

if TYPE_CHECKING:
    import pandas as pd

    from dprobgd.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects:
    """The derivative of the outcome's mean by each term, averaged over the rows, as in statsmodels.

    `margeff` and `margeff_se` are Series by term, without the intercept.
    """

    model: "Result"
    margeff: "pd.Series"
    margeff_se: "pd.Series"

    @property
    def tvalues(self) -> "pd.Series":
        """Each effect over its standard error."""
        return self.margeff / self.margeff_se

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided p-values for the hypothesis that an effect is 0."""
        return self.model.estimate.p_values(self.tvalues)

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Intervals of level 1 − alpha: the lower ends in column 0, and the upper ones in column 1."""
        import pandas as pd

        half = self.model.estimate.critical_value(alpha) * self.margeff_se
        return pd.DataFrame({0: self.margeff - half, 1: self.margeff + half})

    def summary_frame(self, alpha: float = 0.05) -> "pd.DataFrame":
        """The effects, their tests and their intervals, under the column names of statsmodels."""
        import pandas as pd

        columns = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        return pd.concat(columns, axis=1).set_axis(names, axis=1)

    def summary(self, alpha: float = 0.05) -> PrintedTable:
        """A table to print. It has `to_text()`, `to_markdown()`, `to_latex()` and `to_html()`."""
        model, count = self.model, len(self.margeff)
        head, body = estimates_table(
            "dy/dx",
            self.margeff,
            self.margeff_se,
            model.estimate,
            alpha,
            model.estimate.reasons[:count],
        )
        per = f", per unit of {model.exposure.column}" if model.exposure else ""
        explanation = (
            f"Average marginal effects{per}: the derivative of the mean by each term, with all others "
            "held fixed. A term that is 0 or 1 also gets a derivative, and not the change from 0 to 1."
        )
        below = [*filter(None, [note_on_shared_columns(model.terms)]), *footer(model)]
        return PrintedTable(Layout([*heading(model), explanation], [head], [body], below))

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def note_on_shared_columns(terms: Terms) -> str:
    """A warning that names the columns which are in several terms, as in a square; "" if none is."""
    counts = Counter[str]()
    for group in terms.groups:
        counts.update({terms.features[place].column for place in group.places})
    if not (shared := sorted(column for column, count in counts.items() if count > 1)):
        return ""
    return (
        f"{', '.join(map(repr, shared))}: in several terms. Each term's marginal effect holds the others "
        "fixed, so none is the variable's total effect, which can have the opposite sign. For that, "
        "use analysis.effects(model, variables)."
    )


def marginal_effects(model: "Result") -> MarginalEffects:
    """Each coefficient times the mean slope of the inverse link, with delta-method standard errors."""
    import pandas as pd

    estimate, count = model.estimate, len(model.estimate.names)
    if (slope := estimate.mean_slope) is None:
        raise InputError("the coefficients of a linear model are its marginal effects; see params")
    slopes, errors = estimate.slopes, estimate.errors[:count]
    variances = (slope.value * errors) ** 2 + (slopes * slope.error) ** 2
    variances += 2 * slope.value * slopes * slope.covariances[:count]
    effects, deviations = slope.value * slopes, np.sqrt(np.maximum(variances, 0))
    return MarginalEffects(
        model, pd.Series(effects, estimate.names), pd.Series(deviations, estimate.names)
    )
