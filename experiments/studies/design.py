"""The paper's design choices, each against its alternative."""

import pandas as pd
from matplotlib.figure import Figure

from dprobgd.experiments.presentation.panels import Panel, grid
from dprobgd.experiments.presentation.study import Claim, Finding, Plot
from dprobgd.experiments.studies.selection import by_method, geometric_mean, need, pick, shown

_UNDER = {
    "none": "clean labels",
    "under_threshold": "5% just under θ",
    "leverage": "5% at high leverage",
}


def _clipping(trials: pd.DataFrame) -> Finding:
    errors = by_method(
        need(trials, "clipping"), ["size"], "dprobgd_tail", "dprobgd_norm_clipped", "dp_gd"
    )
    ratio = errors.dprobgd_norm_clipped.max() / errors.dprobgd_tail.max()
    return Finding(
        bool(ratio >= 2),
        f"Clipping the norm has {ratio:.1f} times the worst error. DP-GD, at its fixed level, has "
        f"{errors.dp_gd.max() / errors.dprobgd_tail.max():.1f} times.",
        shown(errors),
    )


def _streaming(trials: pd.DataFrame) -> Finding:
    errors = by_method(need(trials, "streaming"), ["kappa"], "dprobgd_tail", "dp_ambssgd")
    errors["ratio"] = errors.dp_ambssgd / errors.dprobgd_tail
    first, last = errors.ratio.iloc[[0, -1]]
    return Finding(
        bool(last > 1 and last >= 2 * first),
        f"The ratio goes from {first:.2f} at the least κ to {last:.2f} at the greatest.",
        shown(errors),
    )


def _heavy_tails(trials: pd.DataFrame) -> Finding:
    algos = ("dprobgd", "dprobgd_ht_shared", "dprobgd_ht")
    errors = by_method(need(trials, "heavy_tails"), ["corruption", "noise.df"], *algos)
    typical = errors.div(errors.dprobgd, axis=0).groupby("corruption").agg(geometric_mean)
    shared, tuned = (
        "; ".join(f"{_UNDER.get(name, name)}, {ratio:.2f}" for name, ratio in typical[algo].items())
        for algo in algos[1:]
    )
    return Finding(
        bool((typical.dprobgd_ht_shared < 1).all()),
        f"Algorithm 4's error over that of Algorithm 1: {shared}. Tuning its C₂ brings its threshold "
        f"down to nearly that of Algorithm 1, and the ratios to: {tuned}. The noise is symmetric, so "
        "clipping it harder adds no bias.",
        shown(errors),
    )


def _weibull(trials: pd.DataFrame) -> Finding:
    keys = ["corruption", "data.tail_exponent"]
    errors = by_method(
        need(trials, "weibull"), keys, "ols", "dprobgd", "dprobgd_ht", "dprobgd_auto"
    )
    growth = errors.dprobgd.groupby("corruption").agg(lambda own: own.max() / own.iloc[0])
    ratios = "; ".join(f"{_UNDER.get(name, name)}, {ratio:.2f}" for name, ratio in growth.items())
    return Finding(bool((growth <= 3).all()), f"Its error grows by: {ratios}.", shown(errors))


def _by_corruption(trials: pd.DataFrame, sweep: str, x: str, names: list[str]) -> Figure:
    trials = trials.reindex(columns=trials.columns.union([x]))
    return grid([Panel(pick(trials, sweep, corruption=name), x, _UNDER[name]) for name in names])


def _choices(trials: pd.DataFrame) -> Figure:
    return grid(
        [
            Panel(pick(trials, "clipping"), "size", r"attack on the shortest rows, $\alpha=0.1$"),
            Panel(pick(trials, "streaming"), "kappa", "full batch against streaming", ceiling=10,
                  x_label=r"condition number $\kappa$"),
        ]
    )  # fmt: skip


PLOTS = [
    Plot(
        "design",
        "Left: clipping row and residual apart, against clipping the gradient's norm, with a fifth "
        "of the rows near the origin. Right: full batches against one pass, on unprojected data.",
        _choices,
    ),
    Plot(
        "heavy_tails",
        "Algorithm 4 against Algorithm 1 under Student's t noise of unit variance.",
        lambda trials: _by_corruption(trials, "heavy_tails", "noise.df", list(_UNDER)),
    ),
    Plot(
        "weibull",
        "Sub-Weibull covariates, from Gaussian-like tails at a = 0.5, with Student's t noise.",
        lambda trials: _by_corruption(
            trials, "weibull", "data.tail_exponent", ["none", "leverage"]
        ),
    ),
]
CLAIMS = [
    Claim(
        "Clipping row and residual apart withstands the small-norm attack; clipping the norm does not.",
        "With the same sensitivity and noise, clipping the norm has at least twice the worst error.",
        _clipping,
    ),
    Claim(
        "Full batches gain on streaming as κ grows.",
        "With tail means on both sides, DP-AMBSSGD's error over DP-RobGD's is above 1 at the "
        "greatest κ, and at least twice what it is at the least.",
        _streaming,
    ),
    Claim(
        "Algorithm 4 beats Algorithm 1 under heavy-tailed noise.",
        "With the same C₂ in both, as in the paper, the geometric mean of the ratio of errors is "
        "below 1, with and without corruption.",
        _heavy_tails,
    ),
    Claim(
        "DP-RobGD tolerates sub-Weibull covariates.",
        "From a = 0.5 to a = 2 its error grows at most 3 times, with and without corruption. The "
        "theorem itself lets the error under corruption grow with a.",
        _weibull,
    ),
]
