"""Whether Algorithms 2 and 3 land within their promised factors."""

import pandas as pd
from matplotlib.figure import Figure

from dprobgd.experiments.presentation.panels import Panel, grid
from dprobgd.experiments.presentation.study import Claim, Finding, Plot
from dprobgd.experiments.studies.selection import need, parameter, pick, shown

# The theorem's condition on ᾱ fails above about this value, even with its constants at 1.
_SMALL_BOUND = 0.002


def _distance(trials: pd.DataFrame) -> Finding:
    own = need(trials[trials.distance_low.notna()], "distance_estimator")
    table = own.groupby(parameter(own, "contamination").rename("ᾱ")).agg(
        least=("distance_low", "min"), greatest=("distance_high", "max")
    )
    table["within a factor of 4"] = (table.least >= 0.25) & (table.greatest <= 4)
    first, last = table.iloc[0], table.iloc[-1]
    return Finding(
        bool(first["within a factor of 4"] and table.index[0] <= _SMALL_BOUND),
        f"At ᾱ = {table.index[0]:g} the ratio runs from {first.least:.2f} to {first.greatest:.2f}. "
        f"At ᾱ = {table.index[-1]:g}, which the theorem does not cover, trimming biases it down to "
        f"between {last.least:.2f} and {last.greatest:.2f}.",
        shown(table),
    )


def _norm(trials: pd.DataFrame) -> Finding:
    own = need(trials[trials.norm_ratio.notna()], "norm_estimator")
    own = own.assign(within=own.norm_ratio.between(2**-0.5, 2**0.5))
    table = own.groupby("data.tail_exponent").agg(
        least=("norm_ratio", "min"), greatest=("norm_ratio", "max"), within=("within", "mean")
    )
    return Finding(
        bool((table.within >= 0.9).all()),
        f"{own.within.mean():.0%} of all fits are within √2, and {table.within.min():.0%} at the "
        f"worst tail exponent. The ratio runs from {table.least.min():.2f} to {table.greatest.max():.2f}.",
        shown(table),
    )


def _figure(trials: pd.DataFrame) -> Figure:
    own = pick(trials, "distance_estimator")
    own = own.assign(bound=parameter(own, "contamination"))
    ends = pd.concat([own.assign(ratio=own[end]) for end in ("distance_low", "distance_high")])
    x = "data.tail_exponent"
    norms = pick(trials.reindex(columns=trials.columns.union([x])), "norm_estimator")
    figure = grid(
        [
            Panel(ends, "bound", "Algorithm 2", "ratio", r"$\gamma\,/\,(\|w-w^*\|_\Sigma^2+\sigma^2)$",
                  r"assumed share $\bar\alpha$"),
            Panel(norms, x, "Algorithm 3", "norm_ratio", r"$\Gamma\,/\,\mathrm{Tr}\,\Sigma$"),
        ]
    )  # fmt: skip
    for axes, factor in zip(figure.axes, (4, 2**0.5), strict=True):
        for level in (1 / factor, factor):
            axes.axhline(level, color="0.2", linestyle="--", linewidth=1, label="promised range")
        axes.set_ylim(min(axes.get_ylim()[0], 0.85 / factor), 1.15 * factor)
    return figure


PLOTS = [
    Plot(
        "estimators",
        "What the two private estimators return, over what they estimate. Bands span all fits, and "
        "on the left all steps.",
        _figure,
    )
]
CLAIMS = [
    Claim(
        "Algorithm 2 is within a factor of 4, for a small ᾱ.",
        f"At ᾱ = {_SMALL_BOUND}, with 0.1% of labels set to 1000, this holds at every step of every fit.",
        _distance,
    ),
    Claim(
        "Algorithm 3 is within a factor of √2.",
        "This holds in at least 90% of the fits at each tail exponent of the covariates.",
        _norm,
    ),
]
