"""Private coefficients and intervals on textbook regressions, beside those of least squares."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from dprobgd.arrays import Floats
from dprobgd.experiments.presentation.panels import plain
from dprobgd.experiments.presentation.study import Claim, Finding, Plot, Study, Table
from dprobgd.experiments.presentation.styles import style_of
from dprobgd.experiments.studies.selection import geometric_mean, need, pick, shown

_Z = float(ndtri(0.975))
_LEAST_COVER, _OFTEN_SILENT = 0.93, 0.25
_WIDTH_PER_PERSON = {1: 2.5, 3: 1.4}
# The forest plot's axis ends this many standard errors from the truth.
_PLOT_LIMIT = 13


def _by_slope(trials: pd.DataFrame, column: str) -> Floats:
    """Shape (draws, slopes), in standard errors of least squares."""
    return np.array([str(text).split() for text in trials[column]], dtype=np.float64)


def _measures(trials: pd.DataFrame) -> pd.Series:
    ok = trials[trials.status == "ok"]
    refused = 1 - len(ok) / len(trials)
    if ok.empty:
        return pd.Series(
            {"refused": refused}, ["cover", "width", "error", "silent", "noted", "refused"]
        )
    errors, widths = _by_slope(ok, "slope_errors"), _by_slope(ok, "slope_widths")
    missed, noted = np.abs(errors) > _Z * widths, ok.notes.to_numpy() > 0
    return pd.Series(
        {
            "cover": 1 - missed.mean(),
            "width": np.median(widths),
            "error": np.median(np.sqrt(np.mean(errors**2, axis=0))),
            "silent": (missed & ~noted[:, None]).mean(axis=0).max(),
            "noted": noted.mean(),
            "refused": refused,
        }
    )


def by_study(trials: pd.DataFrame) -> pd.DataFrame:
    return (
        trials.groupby(["epsilon", "dataset"], sort=False)
        .apply(_measures)
        .sort_index(level=0, sort_remaining=False)
    )


def _overall(trials: pd.DataFrame) -> pd.DataFrame:
    return (
        by_study(trials)
        .groupby("epsilon")
        .agg(
            cover=("cover", "mean"),
            width=("width", geometric_mean),
            widest=("width", "max"),
            error=("error", geometric_mean),
            silent=("silent", lambda shares: int((shares > _OFTEN_SILENT).sum())),
            noted=("noted", "mean"),
        )
        .rename(columns={"silent": "studies often silent"})
    )


def _target(trials: pd.DataFrame, epsilon: float, width: float, widest: float) -> Finding:
    own = need(trials, "textbook", epsilon=epsilon)
    row = _overall(own).iloc[0]
    holds = row.cover >= _LEAST_COVER and row.width <= width and row.widest <= widest
    if epsilon == 1:
        holds = holds and row["studies often silent"] <= 2 and row.noted <= 1 / 3
    return Finding(
        bool(holds and (own.status == "ok").all()),
        f"Cover is {row.cover:.1%}, and the width {row.width:.2f} (at most {row.widest:.2f}). The "
        f"error is {row.error:.2f}. {row['studies often silent']:.0f} studies are often silent, and "
        f"{row.noted:.0%} of fits have a note.",
        pd.DataFrame(),
    )


def _per_person(trials: pd.DataFrame) -> Finding:
    rows = pd.concat(
        by_study(need(trials, "panels", dataset="women", epsilon=epsilon))
        for epsilon in _WIDTH_PER_PERSON
    )
    holds = (rows.cover >= _LEAST_COVER) & (rows.width <= list(_WIDTH_PER_PERSON.values()))
    measured = [
        f"At ε = {epsilon} cover is {row.cover:.1%} and the width {row.width:.2f}."
        for epsilon, row in zip(_WIDTH_PER_PERSON, rows.itertuples(), strict=True)
    ]
    return Finding(bool(holds.all()), " ".join(measured), pd.DataFrame())


def _forest(trials: pd.DataFrame) -> Figure:
    own = pick(trials, "textbook", "awkward", "panels", repeat=0, status="ok")
    names, budgets = list(own.dataset.unique()), sorted(own.epsilon.unique())
    figure = Figure(
        figsize=(1.3 + 2.5 * len(budgets), 1.3 + 0.3 * len(names)), layout="constrained"
    )
    for axes, epsilon in zip(
        figure.subplots(1, max(len(budgets), 1), sharey=True, squeeze=False)[0],
        budgets,
        strict=False,
    ):
        fits = own[own.epsilon == epsilon]
        places = np.array([names.index(name) for name in fits.dataset])

        def first(column: str, fits: pd.DataFrame = fits) -> Floats:
            return np.array([float(str(text).split()[0]) for text in fits[column]])

        axes.axvline(0, color="0.75", linewidth=0.8)
        axes.errorbar(
            first("reference_errors"), places - 0.17, xerr=_Z, fmt="o", color="0.45", markersize=3,
            markerfacecolor="white", linewidth=1, label="least squares",
        )  # fmt: skip
        axes.errorbar(
            first("slope_errors"), places + 0.17, fmt="s", markersize=3.5, linewidth=1.8,
            xerr=np.minimum(_Z * first("slope_widths"), 1e3), color=style_of("dprobgd_auto").colour,
            label="private",
        )  # fmt: skip
        axes.set_title(rf"$\varepsilon$ = {epsilon:g}", fontsize=10)
        axes.set(xlim=(-_PLOT_LIMIT, _PLOT_LIMIT), ylim=(len(names) - 0.4, -0.6))
        axes.set_xlabel("standard errors from the truth", fontsize=9)
        axes.set_yticks(range(len(names)), [plain(name) for name in names])
        axes.tick_params(labelsize=8.5, left=False)
        axes.spines[["top", "right", "left"]].set_visible(False)
    return figure


_MEASURES = (
    "Cover is the share of 95% intervals that hold the truth. Width is the median of our standard "
    "error over White's, and error the median over slopes of the root mean squared error over White's. "
    "Silent is, for the worst slope, the share of draws in which it is missed and the fit has no "
    "note. Noted is the share of fits with a note."
)

STUDY = Study(
    "Intervals on real microdata",
    "Each table is taken as a population, whose least-squares slopes are the truth. A trial draws up "
    "to 60,000 rows with replacement and fits them with contamination=0 and the default δ. Columns of "
    "0 and 1 get those bounds, and nothing else is told. The method was developed on these tables and "
    "on others like them, with other seeds.",
    plots=[
        Plot(
            "forest",
            "The 95% interval for each study's main slope, in the first draw, beside that of least "
            "squares on the same rows. The unit is White's standard error.",
            _forest,
        )
    ],
    claims=[
        Claim(
            f"At ε = {epsilon} the intervals cover, and are near those of least squares.",
            f"Over the 17 studies, cover is at least 93%, the geometric mean of the width at most "
            f"{width}, and the largest width at most {widest}.{more}",
            lambda t, target=(epsilon, width, widest): _target(t, *target),  # type: ignore[misc]
        )
        for epsilon, width, widest, more in (
            (1, 2.5, 10, " At most 2 studies have silent above 0.25, and a third of fits a note."),
            (10, 1.25, 4, ""),
            (100, 1.1, 1.5, ""),
        )
    ]
    + [
        Claim(
            "With privacy per person the intervals are near those of clustered least squares.",
            "On women (nlswork, with persons resampled), cover is at least 93%, and the width at "
            "most 2.5 at ε = 1 and 1.4 at ε = 3.",
            _per_person,
        )
    ],
    tables=[
        Table(
            "overall",
            f"The 17 studies together: means of shares, and geometric means of ratios. {_MEASURES} "
            "A study is often silent if that share is above 0.25.",
            lambda t: shown(_overall(need(t, "textbook"))),
        ),
        Table(
            "by_study",
            "Each study. Cubic has a cubic in experience, and states has fixed effects for 51 states.",
            lambda t: shown(by_study(need(t, "textbook", "awkward"))),
        ),
        Table(
            "panels",
            "Privacy per person, through Analysis. A trial draws as many persons as the panel has, "
            "and the errors of least squares are clustered by person.",
            lambda t: shown(by_study(need(t, "panels"))),
        ),
        Table(
            "robust",
            "The default robust fit at ε = 1, scored against the least-squares slopes. With skewed "
            "labels it estimates something else, and should say so in a note.",
            lambda t: shown(by_study(need(t, "robust"))),
        ),
    ],
)
