"""Every method's worst case under every adversary."""

import math

import pandas as pd
from matplotlib.figure import Figure

from dprobgd.experiments.presentation.panels import Panel, grid
from dprobgd.experiments.presentation.study import Claim, Finding, Plot, Table
from dprobgd.experiments.presentation.styles import label_of
from dprobgd.experiments.studies.selection import by_method, need, pick, shown

_ATTACKS = {
    "constant": "constant labels",
    "leverage": "highest leverage",
    "small_norm": "small norm",
    "under_threshold": "just under the threshold",
    "gaussian_pair": "Gaussian pair",
}
_SWEEPS = [f"attack_{name}" for name in _ATTACKS]


def _at_worst(trials: pd.DataFrame, *over: str) -> pd.DataFrame:
    """The trials at whichever values of `over` give a method its largest mean error."""
    keys = [key for key in ("algo", "alpha", "corruption") if key not in over]
    errors = trials.assign(mean=trials.error.fillna(math.inf))
    errors["mean"] = errors.groupby([*keys, *over])["mean"].transform("mean")
    return trials[errors["mean"] == errors.groupby(keys)["mean"].transform("max")]


def _figure(trials: pd.DataFrame) -> Figure:
    attacked = pick(trials, *_SWEEPS)
    worst = _at_worst(attacked, "size")
    panels = [
        Panel(worst[worst.corruption == name], "alpha", title, ceiling=5)
        for name, title in _ATTACKS.items()
    ]
    overall = Panel(_at_worst(attacked, "corruption", "size"), "alpha", "worst of all", ceiling=5)
    figure = grid([*panels, overall], columns=3)
    if len(attacked):
        bound = attacked.groupby("alpha").sigma.max()
        for axes in figure.axes:
            axes.plot(
                bound * bound.index,
                color="0.75",
                linewidth=5,
                zorder=0,
                label=r"lower bound $\alpha\sigma$",
            )
            axes.set_ylim(bottom=min(axes.get_ylim()[0], (bound * bound.index).min() / 1.3))
    return figure


def _table(trials: pd.DataFrame) -> pd.DataFrame:
    attacked = need(trials, *_SWEEPS)
    worst = _at_worst(attacked[attacked.alpha == attacked.alpha.max()], "size")
    table = by_method(worst, ["corruption"]).T.rename(columns=_ATTACKS)
    table["worst of all"] = table.max(axis=1)
    table.insert(0, "no attack", pick(trials, "attack_none").groupby("algo").error.mean())
    return shown(table.sort_values("worst of all").rename(index=label_of).rename_axis("method"))


def _in_units_of_the_bound(trials: pd.DataFrame) -> pd.DataFrame:
    return trials.assign(error=trials.error / (trials.alpha * trials.sigma))


def _lower_bound(trials: pd.DataFrame) -> Finding:
    worst = _at_worst(_in_units_of_the_bound(need(trials, "attack_gaussian_pair")), "size")
    ratios = by_method(worst, ["alpha"])
    least = ratios.min().min()
    return Finding(bool(least >= 1), f"The least error is {least:.2f} ασ.", shown(ratios))


def _upper_bound(trials: pd.DataFrame) -> Finding:
    worst = _at_worst(_in_units_of_the_bound(need(trials, *_SWEEPS)), "corruption", "size")
    ratios = by_method(worst, ["alpha"], "dprobgd")
    ratios["over ln(1/α)"] = ratios.dprobgd / ratios.index.map(lambda alpha: -math.log(alpha))
    constants = ratios["over ln(1/α)"]
    return Finding(
        bool(constants.max() <= 10 and constants.max() <= 2 * constants.min()),
        f"Its worst error is {constants.min():.1f} to {constants.max():.1f} times ασ·ln(1/α), or "
        f"{ratios.dprobgd.min():.1f} to {ratios.dprobgd.max():.1f} times ασ. The theorem gives only "
        "an upper bound; this rule also asks that the logarithm shows.",
        shown(ratios),
    )


PLOTS = [
    Plot(
        "attacks",
        "Each method's worst mean error over the sizes of each attack; ε = 1, Gaussian covariates "
        "and noise, d = 10, σ = 1. Errors above 5 are off the top. The bound holds for the worst "
        "attack, not for each.",
        _figure,
    )
]
TABLES = [
    Table(
        "worst_case",
        "The worst mean error over the sizes of each attack, at the largest α.",
        _table,
    )
]
CLAIMS = [
    Claim(
        "No method gets below ασ against the Gaussian pair.",
        "At every α, every method's worst mean error is at least ασ. The table is in units of ασ.",
        _lower_bound,
    ),
    Claim(
        "DP-RobGD's error under any attack is of order ασ·ln(1/α).",
        "Its worst mean error over all attacks, divided by ασ·ln(1/α), is at most 10 and varies by "
        "at most a factor of 2 over α. The table is in units of ασ.",
        _upper_bound,
    ),
]
