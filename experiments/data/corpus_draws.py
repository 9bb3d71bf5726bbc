"""A regression of the corpus as a population, from which trials draw rows."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.experiments.data import corpus
from dprobgd.experiments.data.fetching import DataFolder
from dprobgd.experiments.data.references import glm
from dprobgd.experiments.data.sample import Reference, Sample
from dprobgd.models.least_squares import Hampel

VARIANTS = (
    "plain",
    "zero_weights",
    "unequal_weights",
    "no_intercept",
    "robust",
    "logit",
    "poisson",
    "in_table",
    "alone",
)
# The last two variants score one column of a table with this many, which add the controls in turn. It is
# fitted with the others for one charge, or alone with the whole budget.
_TABLE_COLUMNS = 5
# The share of rows with a weight of 0, in the variant "zero_weights".
_ZERO_WEIGHT_SHARE = 0.5
# The standard deviation of the log weights, in the variant "unequal_weights".
_LOG_WEIGHT_SD = 1.0
# The next three define the robust fit at contamination 0.1, as in docs/explanation/method.md. The
# threshold θ is a multiple of a quantile of the absolute residuals, and ψ is 0 beyond a multiple of θ.
_RESIDUAL_QUANTILE = 0.8
_THRESHOLD_MULTIPLE = 1.25
_REJECTION_MULTIPLE = 7.0
# The robust fit takes a fixed number of steps from the least-squares solution.
_ROBUST_STEPS = 40


@dataclass(kw_only=True)
class CorpusDraws:
    """Each trial draws at most `n` rows with replacement. The last column of X holds the weights."""

    rule_seed: int
    number: int
    variant: str
    n: int
    intercept: bool = True
    protocol: ClassVar[str] = "resampled"

    def __post_init__(self) -> None:
        self.rule_seed = checks.whole("data.rule_seed", self.rule_seed, 0)
        self.number = checks.whole("data.number", self.number, 0)
        self.n = checks.whole("data.n", self.n, 2)
        checks.choice("data.variant", self.variant, VARIANTS)
        self.name = f"{self.variant} {self.number}"

    @property
    def _regression(self) -> corpus.Regression:
        return corpus.regression(self.rule_seed, self.number, self.variant)

    @property
    def _table(self) -> list[corpus.Regression]:
        counts = np.linspace(len(self._regression.columns), 1, _TABLE_COLUMNS).round().astype(int)
        return list(map(self._regression.shortened, counts))

    @property
    def _scored(self) -> corpus.Regression:
        """The regression whose slopes are scored. The columns of a table take turns."""
        is_column = self.variant in ("in_table", "alone")
        return self._table[self.number % _TABLE_COLUMNS] if is_column else self._regression

    def load(self, folder: DataFolder | None = None) -> Floats:
        rows, rng = self._regression.population(), np.random.default_rng(self.number)
        weights = {
            "zero_weights": rng.random(len(rows)) > _ZERO_WEIGHT_SHARE,
            "unequal_weights": rng.lognormal(0, _LOG_WEIGHT_SD, len(rows)),
        }.get(self.variant, np.ones(len(rows)))
        return np.ascontiguousarray(np.column_stack([rows[:, :-1], weights, rows[:, -1]]))

    def training_rows(self, rows: int) -> int:
        return min(rows, self.n)

    def facts(self, table: Floats) -> dict[str, Any]:
        """The model as an analyst would specify it. The method is told nothing about the data's values."""
        formula = self._scored.formula
        if self.variant == "no_intercept":
            formula += " - 1"
        methods = {"robust": "rlm", "logit": "logit", "poisson": "poisson"}
        return {
            "model": {
                "columns": [*(f"x{j}" for j in range(table.shape[1] - 2)), "w"],
                "formula": formula,
                "beside": [each.formula for each in self._table if self.variant == "in_table"],
                "terms": self._scored.terms,
                "method": methods.get(self.variant, "ols"),
                "person": None,
                "options": {"weights": "w" if self.variant.endswith("weights") else None},
            }
        }

    def split(self, table: Floats, seed: int, repeat: int) -> Sample:
        """Draw a trial's sample. Its reference errors are the population's, rescaled to its size."""
        rng = np.random.default_rng([seed, repeat, self.number])
        drawn = table[rng.integers(len(table), size=self.training_rows(len(table)))]
        (truth, errors), (estimates, _) = self._reference_fit(table), self._reference_fit(drawn)
        reference = Reference(truth, estimates, errors * (len(table) / len(drawn)) ** 0.5)
        return Sample(np.ascontiguousarray(drawn[:, :-1]), drawn[:, -1].copy(), reference=reference)

    def _reference_fit(self, rows: Floats) -> tuple[Floats, Floats]:
        """The slopes fitted without privacy, and their sandwich standard errors."""
        X, weights, y = self._scored.design(rows), rows[:, -2], rows[:, -1]
        if self.variant in ("logit", "poisson"):
            return glm(self.variant, X, y)
        slope_count = X.shape[1]
        if self.variant != "no_intercept":
            X = np.column_stack([X - X.mean(axis=0), np.ones(len(X))])
        scales = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        X = X / scales

        def inverse_gram(weights: Floats) -> Floats:
            return np.linalg.pinv((X.T * weights) @ X, hermitian=True)

        bread = inverse_gram(weights)
        coefficients = bread @ (weights * y @ X)
        influences = residuals = y - X @ coefficients
        if self.variant == "robust":
            for _ in range(_ROBUST_STEPS):
                threshold = _THRESHOLD_MULTIPLE * float(
                    np.quantile(np.abs(residuals), _RESIDUAL_QUANTILE)
                )
                psi = Hampel(threshold, _REJECTION_MULTIPLE * threshold)
                influences = psi(residuals)
                coefficients = coefficients + bread @ (influences @ X)
                residuals = y - X @ coefficients
            step = 1e-6 * threshold
            bread = inverse_gram((psi(residuals + step) - psi(residuals - step)) / (2 * step))
        errors = np.linalg.norm((X * (weights * influences)[:, None]) @ bread, axis=0)
        return (coefficients / scales)[:slope_count], (errors / scales)[:slope_count]
