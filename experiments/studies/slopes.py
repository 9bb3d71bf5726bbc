"""Measured rates beside those of the paper's main theorem.

Solved for the error, it gives σ·(√(d/n) + √κ·d/(εn) + α) up to logarithms.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dprobgd.experiments.presentation.panels import Panel, grid
from dprobgd.experiments.presentation.study import Claim, Finding, Plot
from dprobgd.experiments.studies.selection import Slope, need, pick, shown

# Allows for the logarithms that the theorem hides.
_TOLERANCE = 0.15


@dataclass(frozen=True)
class _Rate:
    sweep: str
    x: str
    symbol: str
    term: str
    predicted: float


_RATES = [
    _Rate("slope_n_sampling", "n", "n", "sampling", -0.5),
    _Rate("slope_d_sampling", "d", "d", "sampling", 0.5),
    _Rate("slope_alpha", "alpha", "α", "corruption", 1),
    _Rate("slope_n_privacy", "n", "n", "privacy", -1),
    _Rate("slope_epsilon", "epsilon", "ε", "privacy", -1),
    _Rate("slope_d_privacy", "d", "d", "privacy", 1),
    _Rate("slope_kappa", "kappa", "κ", "privacy", 0.5),
]


def _test(trials: pd.DataFrame, rate: _Rate) -> Finding:
    own = need(trials, rate.sweep)
    slope = Slope.of(own, rate.x)
    return Finding(
        slope.low - _TOLERANCE <= rate.predicted <= slope.high + _TOLERANCE,
        f"The measured slope is {slope}; the predicted one is {rate.predicted:g}.",
        shown(
            own.groupby(rate.x)
            .error.agg(["count", "mean"])
            .set_axis(["fits", "mean error"], axis=1)
        ),
    )


def _figure(trials: pd.DataFrame) -> Figure:
    chosen = [pick(trials, rate.sweep) for rate in _RATES]
    figure = grid(
        [Panel(own, r.x, f"{r.term} term") for r, own in zip(_RATES, chosen, strict=True)], 4
    )
    for rate, own, axes in zip(_RATES, chosen, figure.axes, strict=True):
        ok = own[own.error > 0]
        if ok[rate.x].nunique() > 1 and len(ok) > 2:
            slope, means = Slope.of(ok, rate.x), ok.groupby(rate.x).error.mean()
            shape = means.index.to_numpy(float) ** rate.predicted
            line = shape * np.exp(np.log(means / shape).mean())
            axes.plot(means.index, line, "--", color="0.2", linewidth=1, label="predicted slope")
            axes.set_title(
                f"{rate.term} term: predicted {rate.predicted:g}\n"
                f"measured {slope.value:.2f} [{slope.low:.2f}, {slope.high:.2f}]",
                fontsize=10,
            )
    return figure


PLOTS = [
    Plot(
        "slopes",
        "DP-RobGD's error where one term of its bound dominates, with fitted slopes and their 95% "
        "intervals.",
        _figure,
    )
]
CLAIMS = [
    Claim(
        f"Where the {rate.term} term dominates, the error goes as {rate.symbol}^{rate.predicted:g}.",
        f"The predicted slope is within {_TOLERANCE} of the 95% interval of the measured one. The "
        "theorem is an upper bound, so a slower rise or a faster fall does not contradict it.",
        partial(_test, rate=rate),
    )
    for rate in _RATES
]
