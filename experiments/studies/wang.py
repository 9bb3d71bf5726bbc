"""Wang's published test errors, from the repository yuxiangw/optimal_dp_linear_regression."""

import pandas as pd

from dprobgd.experiments.presentation.study import NotTestedError

CAVEAT = (
    "Under Wang's protocol the scaling of the data is not private, and his ε is for adding or "
    "removing a row where ours is for replacing one."
)
# The test MSE of AdaSSP at ε = 0.1 and ε = 1.
_ADASSP = {
    "airfoil": (0.09121, 0.05880),
    "bike": (0.04718, 0.02874),
    "elevators": (0.02613, 0.01317),
    "pol": (0.22362, 0.13982),
    "protein": (0.12588, 0.11993),
}


def against_published(trials: pd.DataFrame) -> pd.DataFrame:
    """Mean test MSE beside his, by data set and ε. With no estimate, the MSE is infinite."""
    published = pd.Series(
        {
            (name, e): mse
            for name, pair in _ADASSP.items()
            for e, mse in zip((0.1, 1.0), pair, strict=True)
        }
    ).rename_axis(["dataset", "epsilon"])
    ours = trials.test_mse.fillna(float("inf")).groupby([trials.dataset, trials.epsilon]).mean()
    table = pd.DataFrame({"test MSE": ours, "Wang's AdaSSP": published}).dropna()
    if len(table) < len(published):
        raise NotTestedError("trials on all five of Wang's data sets at both budgets")
    return table.assign(ratio=table["test MSE"] / table["Wang's AdaSSP"])
