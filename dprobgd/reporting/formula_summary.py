"""The summary of a fitted formula."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dprobgd.auto.inference.goodness import MOST_ERROR
from dprobgd.auto.result import Result
from dprobgd.auto.summary import MEANING, Summary, guarantee, is_private, purpose_of
from dprobgd.formula.parsing import parse
from dprobgd.reporting.layout import Layout, Printable, Row
from dprobgd.reporting.model import TableModel

if TYPE_CHECKING:
    import pandas as pd

# The others take little. `budget` has every step.
_USES_SHOWN = 3


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ModelSummary(Printable, Summary):
    layout: Layout


def figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "n/a"


def method_of(model: TableModel) -> str:
    if model.family:
        return model.family.replace("poisson", "Poisson")
    if model.result.first_stages:
        return "two-stage least squares"
    contamination = model.result.contamination
    return f"robust ({100 * contamination:.3g}%)" if contamination else "least squares"


def effects_of(model: TableModel) -> list[str]:
    effects = parse(model.formula, is_stored=True).effects if model.formula else ()
    return ["^".join(effect) for effect in effects]


def errors_of(model: TableModel) -> str:
    if cluster := model.cluster or model.person:
        return f"clustered by {cluster}"
    return "HC1" if effects_of(model) else "HC0"


def first_stages_of(model: TableModel) -> str:
    stages = model.result.first_stages
    return ", ".join(
        f"{strength:,.1f}" + f" for {name}" * (len(stages) > 1) for name, strength in stages
    )


def guarantee_of(model: TableModel) -> str:
    return guarantee(model.privacy_, model.result.rows, model.result.unit)


def share_of(model: TableModel) -> str:
    return f"{100 * model.share:.3g}%"


def _goodness(model: TableModel) -> str:
    result, error = model.result, model.result.r_squared_error
    if result.first_stages:
        return f" First-stage F, privacy noise included: {first_stages_of(model)}."
    if model.family:
        return ""
    name = "Robust R²" if result.contamination else "R²"
    name += " within persons" * (model.person in effects_of(model))
    if math.isfinite(result.r_squared):
        # Earlier versions stored no error.
        doubt = f" (standard error {error:.3f})" if math.isfinite(error) else ", with noise"
        return f" {name}: {result.r_squared:.3f}{doubt}."
    if math.isnan(error):
        return f" {name}: n/a."
    return f" {name} is not shown: privacy noise or extreme rows put its standard error over {MOST_ERROR}."


def heading(model: TableModel) -> list[str]:
    result, effects = model.result, effects_of(model)
    weights = "" if model.weights is None else f", weighted by {model.weights}"
    exposure = "" if model.exposure is None else f", with the exposure {model.exposure.column}"
    freedom, noisy = result.degrees_of_freedom, ", with noise" * is_private(model.privacy_)
    student = f", with Student's t on {freedom:,.0f} degrees of freedom" * math.isfinite(freedom)
    return [
        *filter(None, [model.privacy_.notice]),
        f"Formula: {' '.join((model.formula or '').split())}",
        *([f"Subset: {' '.join(model.subset.split())}"] if model.subset else []),
        *[f"Fixed effects, not shown: {', '.join(effects)}"] * bool(effects),
        f"Method: {method_of(model)}{exposure}{weights}. Standard errors: {errors_of(model)}{student}.",
        f"Rows used: {figure(result.rows_used, ',.0f')}{noisy}.{_goodness(model)}",
    ]


def footer(model: TableModel) -> list[str]:
    uses = defaultdict[str, float](float)
    for step, share in model.result.summary(0.05).budget.items():
        uses[purpose_of(step)] += share
    largest = sorted(uses, key=uses.__getitem__, reverse=True)[:_USES_SHOWN]
    parts = ", ".join(f"{use} ({uses[use]:.0%})" for use in largest)
    return [
        f"Privacy of the whole analysis: {guarantee_of(model)}.",
        *[MEANING.replace("epsilon", "ε")] * is_private(model.privacy_),
        f"This model took {share_of(model)} of the budget. The largest parts of that went to: {parts}.",
        *(f"Note: {note}" for note in model.result.notes),
    ]


def estimates_table(
    title: str,
    values: "pd.Series",
    errors: "pd.Series",
    result: Result,
    alpha: float,
    cautions: list[str],
    further: Sequence[tuple[str, "pd.Series", str]] = (),
) -> tuple[Row, list[Row]]:
    """The head and the body. `further` columns have a title, their values and their format."""
    scores, half = values / errors, result.critical_value(alpha) * errors
    letter = "t" if math.isfinite(result.degrees_of_freedom) else "z"
    columns = [
        (title, values, ".5g"),
        ("std err", errors, ".3g"),
        (letter, scores, ".2f"),
        (f"P>|{letter}|", result.p_values(scores), ".3f"),
        (f"[{alpha / 2:.4g}", values - half, ".5g"),
        (f"{1 - alpha / 2:.4g}]", values + half, ".5g"),
        *further,
    ]
    head = ["", *(name for name, _, _ in columns), *["caution"] * any(cautions)]
    body = [
        [
            name,
            *(figure(column[name], form) for _, column, form in columns),
            *[reason] * any(cautions),
        ]
        for name, reason in zip(values.index, cautions, strict=True)
    ]
    return head, body


def summarise(
    model: TableModel, terms: "pd.DataFrame", ratios: "pd.DataFrame | None", alpha: float
) -> ModelSummary:
    """`terms` has a row for each term. `ratios` has the odds or rate ratios with their intervals."""
    result, noise = model.result, [("noise", terms["noise"].clip(0, 1), ".0%")]
    head, body = estimates_table(
        "coef", terms["coef"], terms["std err"], result, alpha, list(terms["caution"]), noise
    )
    sections = [body]
    if ratios is not None and result.names:
        gap, end = [""] * 3, [""] * (len(head) - 7)
        rows = [
            [
                name,
                figure(value, ".5g"),
                *gap,
                *(figure(e if e > 0 else math.nan, ".5g") for e in ends),
                *end,
            ]
            for name, value, *ends in ratios.loc[result.names].itertuples()
        ]
        sections.append([["", ratios.columns[0], *gap, *head[5:7], *end], *rows])
    on_noise = (
        "Standard errors include the noise that is added for privacy. The column noise is its part of "
        "the variance: if that is small, more budget would not help."
    )
    layout = Layout(
        heading(model), [head], sections, [on_noise] * is_private(model.privacy_) + footer(model)
    )
    return ModelSummary(**vars(result.summary(alpha)), layout=layout)
