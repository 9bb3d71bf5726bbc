"""All methods on real data."""

import numpy as np
import pandas as pd

from dprobgd.experiments.presentation.study import Claim, Finding, Table
from dprobgd.experiments.presentation.styles import label_of
from dprobgd.experiments.studies import wang
from dprobgd.experiments.studies.selection import geometric_mean, need, shown

_TOLD = {
    "norm_bound": "row norm",
    "root_trace": "row norm",
    "column_range": "column range",
    "label_bound": "range of all labels",
    "clean_label_bound": "range of clean labels",
    "clean_label_range": "range of clean labels",
    "lambda_max": "λmax ≤ 1",
    "condition_number": "κ = d",
}


def _told(facts: str) -> str:
    return ", ".join(_TOLD.get(fact, fact) for fact in facts.split()) or "nothing"


def _scores(trials: pd.DataFrame) -> pd.Series:
    """Median test MSE over that of predicting zero, which is what a refusal falls back to."""
    own = need(trials, "leaderboard")
    labels = own.corruption.map(lambda name: "clean" if name == "none" else "5% bad")
    # The labels are centred, so the MSE of predicting zero is about their variance.
    own = own.assign(score=(1 - own.r2).fillna(1.0), labels=labels)
    return own.groupby(["algo", "labels", "epsilon", "dataset"]).score.median()


def _leaderboard(trials: pd.DataFrame) -> pd.DataFrame:
    own = need(trials, "leaderboard")
    table = (
        _scores(trials).groupby(["algo", "labels", "epsilon"]).agg(geometric_mean).unstack([1, 2])
    )
    table = table.sort_index(axis=1, ascending=[False, True])
    table.columns = [f"{labels}, ε={epsilon:g}" for labels, epsilon in table.columns]
    table.insert(0, "overall", np.exp(np.log(table).mean(axis=1)))
    table.insert(0, "private", own.groupby("algo").private.first())
    table["no estimate"] = (own.status != "ok").groupby(own.algo).mean()
    table["told beforehand"] = own.groupby("algo").told.first().map(_told)
    return shown(table.sort_values("overall").rename(index=label_of).rename_axis("method"))


def _by_set(trials: pd.DataFrame) -> pd.DataFrame:
    table = _scores(trials).unstack("dataset").rename(index=label_of, level="algo")
    table = table.rename_axis(["method", "labels", "ε"]).sort_index(level=["labels", "ε"])
    return table.reset_index(allow_duplicates=True)


def _reproduces(trials: pd.DataFrame) -> Finding:
    table = wang.against_published(need(trials, "wang"))
    return Finding(
        bool(table.ratio.between(0.9, 1.1).all()),
        f"The ratio runs from {table.ratio.min():.3f} to {table.ratio.max():.3f}. {wang.CAVEAT}",
        shown(table),
    )


_SCORE = (
    "The score is the median test MSE over 10 folds, divided by the variance of the test labels: "
    "lower is better, and 1 is no better than a constant. A fold with no estimate scores 1. Bad "
    "labels are moved by 1000 deviations. "
)
TABLES = [
    Table(
        "leaderboard",
        _SCORE + "Cells are geometric means over the data sets. " + wang.CAVEAT,
        _leaderboard,
    ),
    Table("leaderboard_by_set", _SCORE + wang.CAVEAT, _by_set),
]
CLAIMS = [
    Claim(
        "Our AdaSSP, with Wang's calibration, reproduces his table.",
        "The mean test MSE is within 10% of all ten published values.",
        _reproduces,
    )
]
