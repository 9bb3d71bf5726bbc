"""The summary of a fitted model."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dprobgd.errors import InputError
from dprobgd.formula.parsing import parse
from dprobgd.models.families import FAMILIES
from dprobgd.results.printing import Layout, Printable, Row
from dprobgd.results.summary import (
    PRIVACY_EXPLANATION,
    Summary,
    guarantee,
    is_private,
    purpose_of,
    shares_by_step,
)
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.reporting.goodness import MOST_ERROR
from dprobgd.text import counted, printable

if TYPE_CHECKING:
    import pandas as pd

    from dprobgd.results.estimates import Estimates

# The footer names only the largest uses of the budget, since the others take little. The summary's
# `budget` attribute lists every step.
_USES_SHOWN = 3


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ModelSummary(Printable, Summary):
    """What `Result.summary` returns.

    The summary of a model with no formula prints like that of `DPRobustRegressor`, with the cost of
    each step.
    """

    layout: Layout
    has_formula: bool = True

    def __repr__(self) -> str:
        return self.to_text() if self.has_formula else Summary.__repr__(self)


def formatted(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "n/a"


def ratio_name_of(model: "Estimates") -> str | None:
    """What exp(coefficient) is called, such as "odds ratio", or None if it has no meaning."""
    return FAMILIES[model.family].ratio if model.family and model.are_coefficients else None


def ratios_of(model: "Estimates", alpha: float) -> "pd.DataFrame":
    if (name := ratio_name_of(model)) is None:
        raise InputError("only logit and Poisson models have odds or rate ratios")
    logarithms = model.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
    logarithms.insert(0, name, model.params)
    with np.errstate(over="ignore"):
        return np.exp(logarithms)


def method_of(model: "Estimates") -> str:
    method = _model_method(model)
    return method if model.are_coefficients else f"{method}, average effects"


def _model_method(model: "Estimates") -> str:
    if model.family:
        return model.family.replace("poisson", "Poisson")
    if model.estimate.first_stages:
        return "two-stage least squares"
    contamination = model.estimate.contamination
    return f"robust ({100 * contamination:.3g}%)" if contamination else "least squares"


def effects_of(model: "Estimates") -> list[str]:
    """The model's fixed effects, as a formula writes them."""
    effects = parse(model.formula, is_stored=True).effects if model.formula else ()
    return ["^".join(effect) for effect in effects]


def errors_of(model: "Estimates") -> str:
    """The type of the model's standard errors, in words."""
    if cluster := model.cluster or model.person:
        return f"clustered by {cluster}"
    return "HC1" if effects_of(model) else "HC0"


def first_stages_of(model: "Estimates") -> str:
    """The first-stage F statistics as text. If there are several, each names its endogenous term."""
    stages = model.estimate.first_stages
    if len(stages) == 1:
        return f"{stages[0][1]:,.1f}"
    return ", ".join(f"{strength:,.1f} for {name}" for name, strength in stages)


def guarantee_of(model: "Estimates") -> str:
    return guarantee(model.privacy_, model.estimate.rows, model.estimate.unit)


def share_of(model: "Estimates") -> str:
    share, count = f"{100 * model.share:.3g}%", model.charged_together
    return f"{share} for {count}" if count > 1 else share


def notes_of(model: "Estimates") -> list[str]:
    """The model's notes, and one on its rows if other models decided which are complete."""
    if not (others := len(model.same_rows_as)):
        return model.notes
    on_rows = (
        f"One fit gave {others + 1} models, which use the rows that are complete for all of them."
    )
    return [on_rows, *model.notes]


def _spender(model: "Estimates") -> str:
    if not model.are_coefficients:
        return "These effects"
    others = model.charged_together - 1
    return f"This model and {counted(others, 'other')} together" if others else "This model"


def _goodness_of_fit(model: "Estimates") -> str:
    """A sentence on R² or on the first-stage F, with a leading space. A GLM gets none."""
    estimate, error = model.estimate, model.estimate.r_squared_error
    if estimate.first_stages:
        return f" First-stage F, privacy noise included: {first_stages_of(model)}."
    if model.family:
        return ""
    name = "Robust R²" if estimate.contamination else "R²"
    if model.person in effects_of(model):
        name += " within persons"
    if math.isfinite(estimate.r_squared):
        # Earlier versions stored no standard error of R².
        on_error = f" (standard error {error:.3f})" if math.isfinite(error) else ", with noise"
        return f" {name}: {estimate.r_squared:.3f}{on_error}."
    if math.isnan(error):
        return f" {name}: n/a."
    return f" {name} is not shown: privacy noise or extreme rows put its standard error over {MOST_ERROR}."


def heading(model: "Estimates") -> list[str]:
    estimate, effects = model.estimate, effects_of(model)
    weights = "" if model.weights is None else f", weighted by {model.weights}"
    exposure = "" if model.exposure is None else f", with the exposure {model.exposure.column}"
    freedom, student = estimate.degrees_of_freedom, ""
    if math.isfinite(freedom):
        student = f", with Student's t on {freedom:,.0f} degrees of freedom"
    noisy = ", with noise" if is_private(model.privacy_) else ""
    lines = [model.privacy_.notice] if model.privacy_.notice else []
    if model.formula:
        lines.append(f"Formula: {' '.join(model.formula.split())}")
    else:
        lines.append(f"Outcome: {model.target}")
    if model.subset:
        lines.append(f"Subset: {' '.join(model.subset.split())}")
    if effects:
        lines.append(f"Fixed effects, not shown: {', '.join(effects)}")
    return [
        *lines,
        f"Method: {method_of(model)}{exposure}{weights}. Standard errors: {errors_of(model)}{student}.",
        f"Rows used: {formatted(estimate.rows_used, ',.0f')}{noisy}.{_goodness_of_fit(model)}",
    ]


def footer(model: "Estimates") -> list[str]:
    uses = defaultdict[str, float](float)
    for step, share in shares_by_step(model.privacy_).items():
        uses[purpose_of(step)] += share
    largest = sorted(uses, key=uses.__getitem__, reverse=True)[:_USES_SHOWN]
    parts = ", ".join(f"{use} ({uses[use]:.0%})" for use in largest)
    lines = [f"Privacy of the whole analysis: {guarantee_of(model)}."]
    if is_private(model.privacy_):
        lines.append(PRIVACY_EXPLANATION.replace("epsilon", "ε"))
    return [
        *lines,
        f"{_spender(model)} took {100 * model.share:.3g}% of the budget. The largest parts of that went "
        f"to: {parts}.",
        *(f"Note: {note}" for note in notes_of(model)),
    ]


def estimates_table(
    title: str,
    values: "pd.Series",
    errors: "pd.Series",
    estimate: Estimate,
    alpha: float,
    cautions: list[str],
    extra_columns: Sequence[tuple[str, "pd.Series", str]] = (),
) -> tuple[Row, list[Row]]:
    """The header and the rows of a table of estimates with their tests and intervals.

    Each entry of `extra_columns` is a column's title, its values and their format.
    """
    statistics, half = values / errors, estimate.critical_value(alpha) * errors
    letter = "t" if math.isfinite(estimate.degrees_of_freedom) else "z"
    columns = [
        (title, values, ".5g"),
        ("std err", errors, ".3g"),
        (letter, statistics, ".2f"),
        (f"P>|{letter}|", estimate.p_values(statistics), ".3f"),
        (f"[{alpha / 2:.4g}", values - half, ".5g"),
        (f"{1 - alpha / 2:.4g}]", values + half, ".5g"),
        *extra_columns,
    ]
    head = ["", *(name for name, _, _ in columns)]
    body = [
        [name, *(formatted(column[name], form) for _, column, form in columns)]
        for name in values.index
    ]
    if any(cautions):
        head.append("caution")
        for row, reason in zip(body, cautions, strict=True):
            row.append(reason)
    return head, body


def summarise(
    model: "Estimates", terms: "pd.DataFrame", ratios: "pd.DataFrame | None", alpha: float
) -> ModelSummary:
    """Build a model's summary.

    `terms` has a row for each term. `ratios` has the odds or rate ratios with their intervals, if the
    model has any.
    """
    estimate, noise = model.estimate, [("noise", terms["noise"].clip(0, 1), ".0%")]
    head, body = estimates_table(
        "coef", terms["coef"], terms["std err"], estimate, alpha, list(terms["caution"]), noise
    )
    sections = [body]
    if ratios is not None and estimate.names:
        # A ratio goes under its coefficient, and its interval under the coefficient's interval.
        blank_tests, blank_end = [""] * 3, [""] * (len(head) - 7)
        rows = [
            [
                name,
                formatted(value, ".5g"),
                *blank_tests,
                *(formatted(e if e > 0 else math.nan, ".5g") for e in ends),
                *blank_end,
            ]
            for name, value, *ends in ratios.loc[estimate.names].itertuples()
        ]
        sections.append([["", ratios.columns[0], *blank_tests, *head[5:7], *blank_end], *rows])
    below = footer(model)
    if is_private(model.privacy_):
        on_noise = (
            "Standard errors include the noise that is added for privacy. The column noise is its part of "
            "the variance: if that is small, more budget would not help."
        )
        below.insert(0, on_noise)
    layout = Layout(heading(model), [head], sections, below)
    summary = Summary.of(estimate, alpha)
    if model.formula is None:
        summary = replace(summary, estimand=_estimand(model, summary.estimand))
    return ModelSummary(**vars(summary), layout=layout, has_formula=model.formula is not None)


def _estimand(model: "Estimates", linear_estimand: str) -> str:
    """Lines that say what a model with no formula estimates, and name its clusters and subset."""
    lines = [f"Estimates: a {model.family} model." if model.family else linear_estimand]
    if model.cluster:
        lines.append(f"Standard errors are clustered by {printable(model.cluster)}.")
    if model.subset:
        lines.append(f"Subset: {printable(model.subset)}")
    return "\n".join(lines)
