"""Predicted means with confidence intervals. They use released values alone, and cost nothing."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.models.families import FAMILIES
from dprobgd.results.wald import errors_of_combinations
from dprobgd.table.features import Values
from dprobgd.table.terms import Terms

if TYPE_CHECKING:
    import pandas as pd

    from dprobgd.results.result import Result

# Rows are multiplied by the covariance matrix in pieces of about this many values, to bound the memory.
_PIECE_VALUES = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What `get_prediction` returns: the mean of the outcome in each row, and how uncertain it is."""

    _model: "Result"
    _linear: Floats
    _linear_errors: Floats
    _exposures: Floats | float
    _index: Any

    @property
    def predicted_mean(self) -> Floats:
        """The means, on the scale of the outcome."""
        return self._on_outcome_scale(self._linear)

    @property
    def se_mean(self) -> Floats:
        """Their standard errors, by the delta method. They include the privacy noise."""
        if self._model.family is None:
            return self._linear_errors
        with np.errstate(all="ignore"):
            slopes = FAMILIES[self._model.family].derivatives(self._linear)[0]
            return np.asarray(slopes * self._linear_errors * self._exposures)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """A lower and an upper limit for each row: those of the linear predictor, mapped to the mean."""
        half = self._model.estimate.critical_value(alpha) * self._linear_errors
        ends = self._linear - half, self._linear + half
        return np.column_stack([self._on_outcome_scale(end) for end in ends])

    def summary_frame(self, alpha: float = 0.05) -> "pd.DataFrame":
        """The columns `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`, as in statsmodels."""
        import pandas as pd

        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self._index, names)

    def _on_outcome_scale(self, linear: Floats) -> Floats:
        return outcome_means(self._model.family, linear, self._exposures)

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._model.privacy_.notice, str(self.summary_frame())]))


def outcome_means(family: str | None, linear: Floats, exposures: Floats | float) -> Floats:
    if family is None:
        return linear
    with np.errstate(all="ignore"):
        return np.asarray(FAMILIES[family].mean(linear) * exposures)


def linear_errors(terms: Terms, columns: list[Values], rows: int, covariance: Floats) -> Floats:
    """The standard error of each row's linear predictor. `covariance` has any intercept last."""
    errors, size = np.empty(rows), max(_PIECE_VALUES // len(covariance), 1)
    for piece in (slice(start, start + size) for start in range(0, rows, size)):
        values = [Values(column.feature, column.array[piece], None) for column in columns]
        matrix = terms.matrix(values, len(errors[piece]))
        errors[piece] = errors_of_combinations(matrix.T, covariance)
    return errors
