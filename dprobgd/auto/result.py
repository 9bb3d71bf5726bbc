"""What a fit gives: only public parameters and released values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from dprobgd import checks
from dprobgd.arrays import Floats
from dprobgd.auto.summary import Summary
from dprobgd.privacy.ledger import PrivacyReport

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """`errors` has an entry for each of `names`, and a last one for a fitted intercept."""

    names: list[str]
    slopes: Floats
    intercept: float
    errors: Floats
    rows: int
    dropped: list[str]
    notes: list[str]
    privacy: PrivacyReport

    def conf_int(self, alpha: float) -> "pd.DataFrame":
        return self.summary(alpha).coefficients[["lower", "upper"]]

    def summary(self, alpha: float) -> Summary:
        import pandas as pd

        half = float(-ndtri(checks.number("alpha", alpha, 0, 1) / 2)) * self.errors
        values = np.append(self.slopes, self.intercept)[: len(half)]
        table = pd.DataFrame(
            {
                "coefficient": values,
                "std. error": self.errors,
                "lower": values - half,
                "upper": values + half,
            },
            index=[*self.names, "(intercept)"][: len(half)],
        )
        return Summary(table, 1 - alpha, self.rows, self.privacy, tuple(self.notes))
