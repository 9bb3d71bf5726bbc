"""The choice of every method's constants."""

import json

import pandas as pd

from dprobgd.experiments.presentation.study import Study, Table
from dprobgd.experiments.studies.selection import geometric_mean


def scores(trials: pd.DataFrame) -> pd.DataFrame:
    """Each choice of constants, best first within each method."""
    # No estimate scores as 1, which is more than the error of predicting zero.
    errors = trials.assign(error=trials.error.fillna(1.0).clip(upper=1.0))
    means = errors.groupby(["algo", "params", "n", "kappa", "sigma", "epsilon"]).error.mean()
    table = means.groupby(["algo", "params"]).agg(geometric_mean).rename("score").reset_index()
    for _, own in table.groupby("algo"):
        values = pd.DataFrame(list(own.params.map(json.loads)), index=own.index)
        tuned = values.loc[:, values.nunique() > 1]
        table.loc[own.index, "constants"] = [
            ", ".join(f"{name}={value}" for name, value in row.items())
            for row in (tuned.astype(object).to_dict("index").values())
        ]
    table["over the best"] = table.score / table.groupby("algo").score.transform("min")
    return table.sort_values(["algo", "score"]).drop(columns="params")


STUDY = Study(
    "Tuning",
    "Every method's constants are chosen on the same 16 clean settings, with seeds that no other "
    "experiment uses. One choice then serves all experiments.",
    tables=[
        Table(
            "tuning",
            "The score is the geometric mean, over the settings, of the mean error.",
            scores,
        )
    ],
)
