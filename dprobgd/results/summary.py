"""The plain-text summary of a fit: its coefficients, its guarantee and the use of its budget."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.solver.estimate import Estimate
from dprobgd.text import aligned, printable, rounded_up

if TYPE_CHECKING:
    import pandas as pd

# Each purpose that a summary shows, with the names of the ledger entries that serve it.
_STEPS_BY_PURPOSE = {
    "column types and levels": "decimal mark, column kinds, IDs, category levels, hidden levels, "
    "order of dates",
    "centres and scales": "indicators, centres, scales, weights, far values, tails, exclusive columns",
    "correlations of the terms": "row lengths, whitening, Jacobian",
    "coefficients": "warm start, large effects, residual sizes, score sizes, scores",
    "fixed effects": "sums by level",
    "average effects": "effect sizes",
    "standard errors": "score covariance, cluster sums, sampling errors, skew",
    "diagnostics": "check, extreme rows, broken collinearity",
    "row counts and R²": "complete rows, subset, row counts, R²",
}
# Earlier versions also used these names, and their saved models must still print.
_EARLIER_STEPS_BY_PURPOSE = {
    "centres and scales": "loose bounds",
    "correlations of the terms": "row norms, curvature, rare terms, Hessian",
    "coefficients": "approach, gradients, rare effects, tail sides, tail pull",
    "standard errors": "scatter, intervals",
    "diagnostics": "wild rows",
}
PRIVACY_EXPLANATION = (
    "This is differential privacy: the smaller epsilon is, the less the results tell about anyone."
)
NO_PRIVACY = "none, since this is a rehearsal"
_PURPOSES = {
    step: purpose
    for purpose, steps in (*_STEPS_BY_PURPOSE.items(), *_EARLIER_STEPS_BY_PURPOSE.items())
    for step in steps.split(", ")
}


def purpose_of(step: str) -> str:
    """The purpose of the ledger entry named `step`, in an analyst's words."""
    return _PURPOSES.get(step, step)


def shares_by_step(privacy: PrivacyReport) -> dict[str, float]:
    """Each step's share of the fit's total μ². Steps with a negligible share are left out."""
    spent: dict[str, float] = {}
    for release in privacy.ledger:
        cost = (release.sensitivity / release.scale) ** 2
        spent[release.name] = spent.get(release.name, 0.0) + cost
    total = sum(spent.values())
    return {name: cost / total for name, cost in spent.items() if cost > 1e-9 * total}


def steps_text(privacy: PrivacyReport) -> str:
    """A table of the steps that the budget went to."""
    releases = Counter(release.name for release in privacy.ledger)
    shares, order = shares_by_step(privacy), list(dict.fromkeys(map(purpose_of, releases)))
    rows = [["Budget spent on", "step", "releases", "share"]] + [
        [purpose_of(name), name, str(releases[name]), f"{shares[name]:.1%}"]
        for name in sorted(shares, key=lambda name: order.index(purpose_of(name)))
    ]
    return f"{aligned(rows, 2)}\nA release is one statistic, computed with noise."


def estimand_of(contamination: float | None) -> str:
    if contamination is None:
        return ""
    if contamination == 0:
        return "Estimates: the least-squares line, which fits the mean of the outcome."
    return (
        "Estimates: a robust line (an M-estimate), which follows the bulk of the outcomes and allows\n"
        f"for {100 * contamination:.3g}% wrong ones. Rows with unusual terms count less.\n"
        "It is the least-squares line if the true relation is a line and errors are symmetric."
    )


def is_private(privacy: PrivacyReport) -> bool:
    return privacy.epsilon < math.inf


def guarantee(privacy: PrivacyReport, units: int, unit: str, names: Sequence[str] = "εδ") -> str:
    """The guarantee as a phrase. `names` are the spellings of ε and δ."""
    if not is_private(privacy):
        return NO_PRIVACY
    epsilon, delta = rounded_up(privacy.epsilon, 6), rounded_up(privacy.delta, 3)
    return f"{names[0]} = {epsilon}, {names[1]} = {delta}, for any one of {units:,} {unit}"


def plain_guarantee(privacy: PrivacyReport, units: int, unit: str) -> str:
    """The guarantee as a line of ASCII, which any terminal and font can show."""
    return f"Privacy: {guarantee(privacy, units, unit, ('epsilon', 'delta'))}"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """The coefficients, the guarantee, and each step that the budget went to, as plain text."""

    coefficients: "pd.DataFrame"
    level: float
    rows: int
    privacy: PrivacyReport
    notes: tuple[str, ...]
    estimand: str = ""
    unit: str = "rows"
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, estimate: Estimate, alpha: float) -> "Summary":
        return cls(
            estimate.coefficients(alpha),
            1 - alpha,
            estimate.rows,
            estimate.privacy,
            tuple(estimate.notes),
            estimand_of(estimate.contamination),
            estimate.unit,
            tuple(estimate.reasons),
        )

    @property
    def budget(self) -> dict[str, float]:
        """The share of the budget that each step took. They add up to 1."""
        return shares_by_step(self.privacy)

    def __repr__(self) -> str:
        return self.plain_text(shows_steps=True)

    def plain_text(self, *, shows_steps: bool) -> str:
        level = f"{100 * self.level:.4g}%"
        estimates = [["", "coefficient", "std. error", f"{level} lower", f"{level} upper"]] + [
            [str(name), f"{value:.6g}", f"{error:.3g}", f"{lower:.6g}", f"{upper:.6g}"]
            for name, value, error, lower, upper in self.coefficients.itertuples()
        ]
        if any(self.cautions):
            estimates = [
                [*row, reason]
                for row, reason in zip(estimates, ["caution", *self.cautions], strict=True)
            ]
        privacy, spending = self.privacy, ""
        if is_private(privacy):
            spending = (f"{steps_text(privacy)}\n" if shows_steps else "") + PRIVACY_EXPLANATION
        parts = [
            privacy.notice,
            aligned(estimates),
            self.estimand,
            plain_guarantee(privacy, self.rows, self.unit),
            spending,
            "\n".join(f"Note: {printable(note)}" for note in self.notes),
        ]
        return "\n\n".join(filter(None, parts))
