"""What a fit gives: only public parameters and released values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.errors import Caution
from dprobgd.privacy.ledger import PrivacyReport

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class MeanSlope:
    """The average derivative of the mean by the linear predictor, and its covariance with each term."""

    value: float
    error: float
    covariances: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted line with its errors and its guarantee.

    Attributes:
        errors: An entry for each of `names`, and a last one for a fitted intercept.
        rows: The public number of units, which are `unit`.
        correlations: Of the errors, in the same order.
        noise_shares: The part of each error's variance that is due to privacy.
        rows_used, r_squared, r_squared_error: Noisy, and NaN unless they were paid for.
        cautions: In the order of `errors`, a short reason to doubt each interval, or "".
        degrees_of_freedom: Of Student's t, for errors from few clusters.
        first_stages: Each endogenous term, and the F statistic of the instruments for it.

    The fields with defaults are absent from what earlier versions stored.
    """

    names: list[str]
    slopes: Floats
    intercept: float
    errors: Floats
    rows: int
    dropped: list[str]
    notes: list[str]
    privacy: PrivacyReport
    contamination: float | None = None
    unit: str = "rows"
    correlations: Floats | None = None
    noise_shares: Floats | None = None
    rows_used: float = math.nan
    r_squared: float = math.nan
    r_squared_error: float = math.nan
    cautions: list[str] | None = None
    mean_slope: MeanSlope | None = None
    degrees_of_freedom: float = math.inf
    first_stages: tuple[tuple[str, float], ...] = ()

    @property
    def reasons(self) -> list[str]:
        """`cautions`. An earlier version gave none."""
        return self.cautions or [""] * len(self.errors)

    def in_order(self, names: list[str], *, intercept: bool = True) -> "Estimate":
        """The same result with only the terms of `names`, in that order."""
        place = {name: at for at, name in enumerate(self.names)}
        slopes = [place[name] for name in names]
        terms = slopes + list(range(len(self.names), len(self.errors))) * intercept
        return replace(
            self,
            names=names,
            slopes=self.slopes[slopes],
            intercept=self.intercept if intercept else 0.0,
            dropped=[name for name in self.dropped if name in names],
            mean_slope=self.mean_slope
            and replace(self.mean_slope, covariances=self.mean_slope.covariances[terms]),
            errors=self.errors[terms],
            cautions=[self.reasons[term] for term in terms],
            correlations=None
            if self.correlations is None
            else self.correlations[np.ix_(terms, terms)],
            noise_shares=None if self.noise_shares is None else self.noise_shares[terms],
        )

    def with_cautions(self, cautions: Sequence[Caution]) -> "Estimate":
        """Each marks those of its terms that have no other."""
        notes, reasons = [caution.note for caution in cautions] + self.notes, self.reasons.copy()
        for at, name in enumerate([*self.names, "(intercept)"][: len(reasons)]):
            marks = (each.reason for each in cautions if each.terms is None or name in each.terms)
            reasons[at] = reasons[at] or next(filter(None, marks), "")
        return replace(self, notes=notes, cautions=reasons)

    def changed(self, change: Floats) -> "Estimate":
        """With the coefficients, the intercept last if it has an error, mapped by a square matrix."""
        assert self.correlations is not None and self.noise_shares is not None
        size, correlations, is_unknown = len(self.errors), self.correlations, np.isinf(self.errors)
        errors = np.where(is_unknown, 0.0, self.errors)

        def covariance(deviations: Floats) -> Floats:
            return np.asarray((change * deviations) @ correlations @ (change * deviations).T)

        whole = covariance(errors)
        # The sampling errors are taken to be correlated as the whole errors are.
        sampling = np.diag(covariance(errors * np.sqrt(np.maximum(1 - self.noise_shares, 0))))
        deviations = np.sqrt(np.maximum(np.diag(whole), 0))
        divisors = np.where(deviations > 0, deviations, 1.0)
        values = np.append(self.slopes, self.intercept)
        values[:size] = change @ values[:size]
        reasons = np.array(self.reasons, object)
        return replace(
            self,
            slopes=values[:-1],
            intercept=float(values[-1]),
            errors=np.where((change != 0) @ is_unknown, np.inf, deviations),
            correlations=whole / np.outer(divisors, divisors),
            noise_shares=np.clip(1 - sampling / divisors**2, 0, 1),
            cautions=[
                own or next(filter(None, reasons[uses != 0]), "")
                for own, uses in zip(reasons, change, strict=True)
            ],
            mean_slope=self.mean_slope
            and replace(self.mean_slope, covariances=change @ self.mean_slope.covariances),
        )

    def critical_value(self, alpha: float) -> float:
        tail, freedom = checks.number("alpha", alpha, 0, 1) / 2, self.degrees_of_freedom
        return float(-(ndtri(tail) if freedom == math.inf else stdtrit(freedom, tail)))

    def p_values(self, scores: Any) -> Any:
        """Two-sided, for estimates over their errors."""
        freedom = self.degrees_of_freedom
        return 2 * (ndtr(-abs(scores)) if freedom == math.inf else stdtr(freedom, -abs(scores)))

    def coefficients(self, alpha: float) -> "pd.DataFrame":
        """Each term with its error and its interval of level 1 − `alpha`; the intercept is last."""
        import pandas as pd

        half = self.critical_value(alpha) * self.errors
        values = np.append(self.slopes, self.intercept)[: len(half)]
        return pd.DataFrame(
            {
                "coefficient": values,
                "std. error": self.errors,
                "lower": values - half,
                "upper": values + half,
            },
            index=[*self.names, "(intercept)"][: len(half)],
        )

    def conf_int(self, alpha: float) -> "pd.DataFrame":
        return self.coefficients(alpha)[["lower", "upper"]]
