"""The claims of the paper's experiments, each with the rule that decides it."""

from functools import partial

import numpy as np
import pandas as pd

from dprobgd.experiments.presentation.study import Claim, Finding, NotTestedError
from dprobgd.experiments.studies.selection import Slope, by_method, geometric_mean, need, shown

_SETTING = ["epsilon", "n", "sigma", "kappa"]
_BASELINES = ("ols", "sgd", "dp_ssp", "dp_ambssgd")


def _clean_errors(trials: pd.DataFrame, first: str, second: str, how: str = "mean") -> pd.DataFrame:
    errors = by_method(need(trials, "n", "sigma", "kappa"), _SETTING, first, second, how=how)
    errors = errors[np.isfinite(errors).any(axis=1)]
    if errors.empty:
        raise NotTestedError(f"estimates of {first} or {second}")
    return errors.assign(ratio=errors[first] / errors[second])


def _beats(trials: pd.DataFrame, winner: str, loser: str, share: float) -> Finding:
    means, medians = (_clean_errors(trials, winner, loser, how) for how in ("mean", "median"))
    wins = int((means.ratio < 1).sum())
    return Finding(
        wins >= share * len(means),
        f"It has the lower mean error in {wins} of {len(means)} settings, and the lower median in "
        f"{(medians.ratio < 1).sum()}. The geometric mean of the ratio of mean errors is "
        f"{geometric_mean(means.ratio):.2f}.",
        shown(means.assign(**{"ratio of medians": medians.ratio})),
    )


def _ssp(trials: pd.DataFrame) -> Finding:
    errors = _clean_errors(trials, "dp_ssp", "dprobgd")
    sigma = errors.index.get_level_values("sigma")
    small, large = errors.ratio[sigma <= 1e-3], errors.ratio[sigma >= 0.1]
    if small.empty or large.empty:
        raise NotTestedError("trials at both small and large σ")
    wins, typical = int((large < 1).sum()), geometric_mean(large)
    return Finding(
        bool(small.min() > 3 and wins >= 0.75 * len(large) and 0.5 <= typical < 1),
        f"At σ ≤ 0.001 its error is {small.min():.0f} to {small.max():.0f} times that of DP-RobGD. "
        f"At σ ≥ 0.1 it is better in {wins} of {len(large)} settings, and the geometric mean of the "
        f"ratio is {typical:.2f}.",
        shown(errors),
    )


def _alike(trials: pd.DataFrame) -> Finding:
    errors = _clean_errors(trials, "dprobgd_tail", "dprobgd_star")
    close = int(errors.ratio.between(1 / 1.25, 1.25).sum())
    return Finding(
        close >= 0.9 * len(errors),
        f"They are that close in {close} of {len(errors)} settings. The tail mean's error is "
        f"{errors.ratio.min():.2f} to {errors.ratio.max():.2f} times that of the best iterate, with "
        f"a geometric mean of {geometric_mean(errors.ratio):.2f}.",
        shown(errors),
    )


def _large_n_slope(trials: pd.DataFrame, sweep: str) -> Slope:
    ours = need(trials, sweep, algo="dprobgd")
    return Slope.of(ours[ours.n >= 1e5], "n")


def _survives(trials: pd.DataFrame) -> Finding:
    algos = (*_BASELINES, "dp_ssp_clipped", "dprobgd")
    errors = by_method(need(trials, "alpha"), ["epsilon", "alpha"], *algos)
    margins = errors[list(algos[:-1])].div(errors.dprobgd, axis=0)
    least, slope = margins[list(_BASELINES)].min().min(), _large_n_slope(trials, "corrupted_n")
    return Finding(
        bool(least >= 10 and slope.high < -0.25),
        f"The paper's baselines have at least {least:.3g} times the error of DP-RobGD, whose slope "
        f"against n is {slope}. DP-SSP with clipped labels, which the paper does not try, has "
        f"{margins.dp_ssp_clipped.min():.2g} to {margins.dp_ssp_clipped.max():.3g} times its error.",
        shown(errors),
    )


def _hard(trials: pd.DataFrame) -> Finding:
    hard = need(trials, "hard")
    errors = by_method(hard, ["epsilon", "alpha"], "ols", "dprobgd")
    errors["labels changed"] = hard.groupby(["epsilon", "alpha"]).labels_changed.mean()
    rises = bool((errors.dprobgd.groupby("epsilon").diff().dropna() > 0).all())
    by_share, by_size = (
        Slope.of(hard[hard.algo == "dprobgd"], "alpha"),
        _large_n_slope(trials, "hard_n"),
    )
    return Finding(
        rises and by_size.low > -0.05,
        f"The slope against n is {by_size}, and against α it is {by_share}. The adversary changes "
        "more than a share α of the labels; the table gives the share.",
        shown(errors),
    )


CLAIMS = [
    Claim(
        "DP-RobGD beats DP-AMBSSGD in almost all settings.",
        "It has the lower mean error in at least 90% of the settings of Figures 1 and 2.",
        partial(_beats, winner="dprobgd", loser="dp_ambssgd", share=0.9),
    ),
    Claim(
        "DP-RobGD* beats DP-RobGD in all cases.",
        "It has the lower mean error in every setting of Figures 1 and 2.",
        partial(_beats, winner="dprobgd_star", loser="dprobgd", share=1.0),
    ),
    Claim(
        "DP-SSP is poor at small σ, and slightly better than DP-RobGD elsewhere.",
        "At σ ≤ 0.001 its error is always over 3 times that of DP-RobGD. At σ ≥ 0.1 it is better in "
        "at least 75% of the settings, and the geometric mean of the ratio is between 0.5 and 1.",
        _ssp,
    ),
    Claim(
        "Tail averaging and the best iterate perform alike.",
        "Their mean errors are within a factor of 1.25 in at least 90% of the settings.",
        _alike,
    ),
    Claim(
        "No baseline survives label corruption; DP-RobGD does, and its error still falls with n.",
        "At every point of Figure 3 each of the paper's four baselines has at least 10 times the "
        "error of DP-RobGD, and the interval of its slope for n ≥ 1e5 lies below −0.25.",
        _survives,
    ),
    Claim(
        "On the hard instance the error does not fall with n, and grows with α.",
        "The interval of DP-RobGD's slope for n ≥ 1e5 lies above −0.05, and its mean error rises "
        "with each step in α.",
        _hard,
    ),
]
