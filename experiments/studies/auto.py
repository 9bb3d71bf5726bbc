"""The accuracy targets of DPRobustRegressor."""

import pandas as pd

from dprobgd.experiments.presentation.study import Claim, Finding, Study
from dprobgd.experiments.studies import wang
from dprobgd.experiments.studies.selection import by_method, need, shown

_AUTO = "dprobgd_auto"


def _against_ols(
    trials: pd.DataFrame, keys: list[str], limit: float | dict[float, float]
) -> Finding:
    errors = by_method(trials, keys, "ols", _AUTO)
    errors["ratio"] = errors[_AUTO] / errors.ols
    errors["target"] = errors.index.map(limit) if isinstance(limit, dict) else limit
    return Finding(
        bool((errors.ratio <= errors.target).all()),
        f"The ratio runs from {errors.ratio.min():.3f} to {errors.ratio.max():.3f}.",
        shown(errors),
    )


def _raw(trials: pd.DataFrame) -> Finding:
    chosen = pd.concat([need(trials, "raw"), need(trials, "raw_ols")])
    r2 = chosen.assign(r2=chosen.r2.fillna(0)).groupby(["dataset", "algo"]).r2.median().unstack()
    r2["share"] = r2.get(_AUTO, 0) / r2.get("ols", float("nan"))
    return Finding(
        bool((r2.share >= 0.95).all()),
        f"On {len(r2)} sets the share runs from {r2.share.min():.3f} to {r2.share.max():.3f}.",
        shown(r2),
    )


def _raw_robust(trials: pd.DataFrame) -> Finding:
    r2 = need(trials, "raw_robust").groupby(["dataset", "corruption"]).r2.median().unstack()
    r2 = r2.reindex(columns=["none", "shift"]).set_axis(["clean", "corrupted"], axis=1)
    r2["change"] = r2.corrupted - r2.clean
    return Finding(
        bool((r2.change.abs() <= 0.02).all()),
        f"On {len(r2)} sets the largest change is {r2.change.abs().max():.3f}.",
        shown(r2),
    )


def _wang(trials: pd.DataFrame) -> Finding:
    table = wang.against_published(need(trials, "wang"))
    met = int((table.ratio <= 1.03).sum())
    return Finding(met >= 8, f"It is so in {met} of 10 cells. {wang.CAVEAT}", shown(table))


def _small(trials: pd.DataFrame) -> Finding:
    small = need(trials, "small", "small_airfoil")
    refused = small.status == "no_estimate"
    safe = refused | (small.mse_over_mean <= 1.2)
    cells = small.assign(refused=refused, safe=safe).groupby(["dataset", "n", "epsilon"])
    table = cells.agg(
        refused=("refused", "mean"), safe=("safe", "mean"), worst=("mse_over_mean", "max")
    )
    return Finding(
        bool((table.safe >= 0.95).all()),
        f"{safe.mean():.1%} of {len(small)} fits are safe, and {table.safe.min():.0%} in the worst "
        f"cell. {refused.mean():.0%} of them are refusals.",
        shown(table),
    )


def _intervals(trials: pd.DataFrame) -> Finding:
    keys = ["n", "noise"]
    table = (
        need(trials, "intervals")
        .groupby(keys)
        .agg(fits=("coverage", "count"), coverage=("coverage", "mean"), width=("width", "mean"))
    )
    table["over OLS"] = table.width / need(trials, "ols_intervals").groupby(keys).width.mean()
    large = table["over OLS"][table.index.get_level_values("n") >= 1e5]
    return Finding(
        bool(table.coverage.between(0.93, 0.98).all() and (large <= 1.5).all()),
        f"Coverage runs from {table.coverage.min():.1%} to {table.coverage.max():.1%}. At n = 1e5 "
        f"the intervals are at most {large.max():.2f} times as wide as those of OLS.",
        shown(table),
    )


STUDY = Study(
    "Targets of DPRobustRegressor",
    "One set of defaults on all data, with nothing told about the population. Unless a target says "
    "otherwise, ε = 1 and δ = min(1e-6, 1/n²). The defaults were developed on these same real sets, "
    "with other seeds.",
    claims=[
        Claim(
            "At n = 1e5 the error is near that of OLS.",
            "On the paper's data the mean error is at most 1.15, 1.25 and 1.35 times that of OLS at "
            "κ = 1, 100 and 1e4.",
            lambda t: _against_ols(need(t, "medium"), ["kappa"], {1: 1.15, 100: 1.25, 1e4: 1.35}),
        ),
        Claim(
            "At n = 1e6 privacy costs almost nothing, at any κ and σ.",
            "The mean error is at most 1.1 times that of OLS.",
            lambda t: _against_ols(need(t, "large"), ["kappa", "sigma"], 1.1),
        ),
        Claim(
            "Setting 10% of the labels to 1000 costs little.",
            "At n = 1e6 the mean error is at most 1.25 times that of OLS on the clean labels.",
            lambda t: _against_ols(need(t, "clean", "corrupted"), ["intercept"], 1.25),
        ),
        Claim(
            "On raw real tables, contamination=0 comes near least squares.",
            "At ε = ln 3 and δ = 1e-5 the median in-sample R² is at least 95% of that of OLS.",
            _raw,
        ),
        Claim(
            "On raw real tables, 5% of labels moved by 1000 deviations change little.",
            "With the default contamination, the median R² on the clean labels is within 0.02 of "
            "that of its own fit to clean data.",
            _raw_robust,
        ),
        Claim(
            "With public bounds it matches AdaSSP.",
            "Under Wang's protocol the test MSE is within 3% of his AdaSSP, or better, in 8 of 10 "
            "cells.",
            _wang,
        ),
        Claim(
            "With too few rows it refuses, or does no harm.",
            "For each set, size and ε, 95% of fits are safe: refused, or with a test MSE at most 1.2 "
            "times that of the mean.",
            _small,
        ),
        Claim(
            "The 95% intervals cover, and are not much wider than those of OLS.",
            "Coverage over all 11 coefficients is 93% to 98%. At n = 1e5 the mean width is at most "
            "1.5 times that of OLS with White's standard errors.",
            _intervals,
        ),
    ],
)
