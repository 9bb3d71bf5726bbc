"""Picking and summarising trials."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dprobgd.experiments.presentation.study import NotTestedError
from dprobgd.experiments.presentation.styles import label_of

_HEADINGS = {"epsilon": "ε", "kappa": "κ", "sigma": "σ", "alpha": "α", "dataset": "data set"}


def pick(trials: pd.DataFrame, *sweeps: str, **equal: Any) -> pd.DataFrame:
    """The trials of any of `sweeps` whose columns have the given values."""
    members = [names for names in trials.sweeps.unique() if set(names.split()) & set(sweeps)]
    chosen = trials[trials.sweeps.isin(members)]
    for column, value in equal.items():
        chosen = chosen[chosen[column] == value]
    return chosen


def need(trials: pd.DataFrame, *sweeps: str, **equal: Any) -> pd.DataFrame:
    if (chosen := pick(trials, *sweeps, **equal)).empty:
        raise NotTestedError(f"trials of the sweep {sweeps[0]}")
    return chosen


def parameter(trials: pd.DataFrame, name: str) -> pd.Series:
    return trials.params.map(lambda text: json.loads(text).get(name)).astype(float)


def by_method(
    trials: pd.DataFrame, keys: list[str], *algos: str, score: str = "error", how: str = "mean"
) -> pd.DataFrame:
    """A row for each setting and a column for each method. Any repeat with no estimate gives ∞."""
    if lacking := [algo for algo in algos if algo not in set(trials.algo)]:
        raise NotTestedError(f"trials of {lacking[0]}")
    scores = trials.assign(score=trials[score].fillna(math.inf))
    table = scores.groupby([*keys, "algo"]).score.agg(how).unstack().fillna(math.inf)
    return table[list(algos)] if algos else table


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """With the settings as columns, readable headings, and a dash for no estimate."""
    table = table.replace([math.inf, -math.inf], math.nan).reset_index()
    return table.rename(columns=lambda name: _HEADINGS.get(name) or label_of(str(name)))


def geometric_mean(ratios: pd.Series) -> float:
    """Over the ratios that are finite and positive."""
    return float(np.exp(np.log(ratios[np.isfinite(ratios) & (ratios > 0)]).mean()))


@dataclass(frozen=True)
class Slope:
    """The slope of ln error against the logarithm of a setting, with its 95% interval."""

    value: float
    low: float
    high: float
    intercept: float

    @classmethod
    def of(cls, trials: pd.DataFrame, x: str) -> "Slope":
        ok = trials[trials.error > 0]
        if ok[x].nunique() < 2 or len(ok) < 3:
            raise NotTestedError(f"estimates at several values of {x}")
        fit = stats.linregress(np.log(ok[x]), np.log(ok.error))
        half = float(stats.t.ppf(0.975, len(ok) - 2) * fit.stderr)
        return cls(fit.slope, fit.slope - half, fit.slope + half, fit.intercept)

    def __str__(self) -> str:
        return f"{self.value:.2f} (95% interval {self.low:.2f} to {self.high:.2f})"
