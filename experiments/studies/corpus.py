"""Private intervals beside non-private ones, on a corpus of regressions drawn by a random rule."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from dprobgd.experiments.presentation.claims import Claim, Finding
from dprobgd.experiments.presentation.study import Table
from dprobgd.experiments.presentation.uncertainty import Estimate, resamples
from dprobgd.experiments.studies.controls import OVERCONFIDENT, TOO_WIDE
from dprobgd.experiments.studies.interval_scores import Z
from dprobgd.experiments.studies.selection import need, parameter, pick, shown
from dprobgd.results.forecast import plan

# A slope is far off if it is this many of its own standard errors from the truth.
_FAR_OFF_Z = 5
# A regression's width and error ratios are capped here, so that one refusal cannot dominate a geometric
# mean.
_MAX_RATIO = 20
# The median of |Z| for a standard normal Z.
_NORMAL_MEDIAN_ABS = 0.6745
# These measures are averaged geometrically. All others are shares.
_RATIOS = ("width", "error", "width over plan")
# For each ε, the upper limits on the share of fits far off, the share of slopes flagged, and the width.
_LIMITS = {1: (0.015, 0.25, 2.4), 3: (0.015, 0.2, 1.5), 10: (0.015, 0.2, 1.2)}
_LEAST_COVERAGE = 0.93
# The width that `plan` forecasts counts as near if it is within this factor of the measured width.
_FORECAST_FACTOR = 1.5
# The claim about `plan` needs a near forecast for at least this share of the regressions.
_LEAST_SHARE_NEAR = 0.8


def _regression_scores(draws: pd.DataFrame) -> pd.Series:
    """Score one regression over its draws. Errors and widths are in non-private standard errors.

    In a draw with no estimate, every slope counts as flagged and as lost (it has no interval).
    """
    fits = draws[draws.status == "ok"]
    if fits.empty:
        return pd.Series(
            {"width": _MAX_RATIO, "error": _MAX_RATIO, "lost": 1, "flagged": 1, "far off": 0}
        )

    def by_slope(column: str, refused: float) -> np.ndarray:
        """Return a column as an array (draws, slopes), with the value `refused` in refused draws."""
        values = np.array([str(text).split() for text in fits[column]], np.float64)
        return np.pad(values, ((0, len(draws) - len(fits)), (0, 0)), constant_values=refused)

    errors = by_slope("slope_errors", refused=0)
    widths = by_slope("slope_widths", refused=np.inf)
    reference_errors = by_slope("reference_errors", refused=0)
    truths = by_slope("slope_truths", refused=0)
    flagged = by_slope("slope_cautions", refused=1)
    has_interval = np.isfinite(widths) & (widths > 0)
    z_scores = np.abs(errors) / np.where(has_interval, widths, np.inf)
    private_slopes = (truths + errors)[has_interval]
    reference_slopes = (truths + reference_errors)[has_interval]

    def mean(values: np.ndarray) -> float:
        return float(values.mean()) if values.size else np.nan

    def significant_sign(values: np.ndarray, standard_errors: np.ndarray | float) -> np.ndarray:
        """Return the sign of each slope that is significant at 5%, and 0 for the others."""
        return np.asarray(np.sign(values) * (np.abs(values) > Z * standard_errors))

    return pd.Series(
        {
            "coverage": mean(z_scores[has_interval] <= Z),
            "width": min(np.median(np.where(has_interval, widths, np.inf)), _MAX_RATIO),
            "error": min(
                np.median(np.where(has_interval, np.abs(errors), np.inf)) / _NORMAL_MEDIAN_ABS,
                _MAX_RATIO,
            ),
            "lost": 1 - mean(has_interval),
            "flagged": mean(flagged),
            "far off": mean(((z_scores > _FAR_OFF_Z) & (flagged == 0)).any(axis=1)),
            "same sign": mean(np.sign(private_slopes) == np.sign(reference_slopes)),
            "same significance": mean(
                significant_sign(private_slopes, widths[has_interval])
                == significant_sign(reference_slopes, 1.0)
            ),
        }
    )


def _against_plan(draws: pd.DataFrame) -> pd.Series:
    """Compare one regression's width with the forecast of `plan`. No estimate counts as a miss."""
    names = ["width over plan", "within 1.5", "in likely range"]
    if (fits := draws[draws.status == "ok"]).empty:
        return pd.Series([np.nan, 0, 0], names)
    first, width = fits.iloc[0], _regression_scores(draws).width
    forecast = plan(
        rows=first.n,
        terms=len(str(first.slope_widths).split()),
        epsilon=first.epsilon,
        delta=first.delta,
        share=parameter(fits, "share").iloc[0],
    )
    ratio, (low, high) = width / forecast.width, forecast.width_range
    return pd.Series(
        [ratio, 1 / _FORECAST_FACTOR <= ratio <= _FORECAST_FACTOR, low <= width <= high],
        names,
        np.float64,
    )


def measures(
    trials: pd.DataFrame, of_regression: Callable[[pd.DataFrame], pd.Series] = _regression_scores
) -> dict[str, Estimate]:
    """Average each score over the regressions of one setting. The bootstrap resamples regressions."""
    by_regression = pd.DataFrame([of_regression(draws) for _, draws in trials.groupby("dataset")])
    indices, estimates = resamples(len(by_regression)), {}
    for name, column in by_regression.items():
        values, is_ratio = column.to_numpy(np.float64)[indices], name in _RATIOS
        # A resample may hold only regressions with no interval.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            means = np.nanmean(np.log(values) if is_ratio else values, axis=1)
        means = np.exp(means) if is_ratio else means
        limits = (0, np.inf if is_ratio else 1)
        estimates[name] = Estimate(
            pd.DataFrame([means]), len(by_regression), is_ratio=is_ratio, limits=limits
        )
    return estimates


def table(
    trials: pd.DataFrame,
    *keys: str,
    of_regression: Callable[[pd.DataFrame], pd.Series] = _regression_scores,
) -> pd.DataFrame:
    """Tabulate `measures`, with a row for each combination of `keys`."""

    def values(own: pd.DataFrame) -> pd.Series:
        found = measures(trials.loc[own.index], of_regression)
        return pd.Series({name: each.value.iloc[0] for name, each in found.items()})

    return shown(trials.groupby(list(keys), observed=True).apply(values, include_groups=False))


def _by_size(trials: pd.DataFrame) -> pd.DataFrame:
    names = ["up to 5,000", "up to 25,000", "more"]
    rows = pd.cut(trials.n, [0, 5000, 25_000, np.inf], labels=names)
    return table(trials.assign(rows=rows), "epsilon", "rows")


def _variants(trials: pd.DataFrame) -> pd.DataFrame:
    own, shared = need(trials, "corpus_variants"), need(trials, "corpus_share")
    own = own.assign(variant=own.dataset.str.split().str[0].str.replace("_", " "))
    return table(pd.concat([own, shared.assign(variant="a share of 0.1")]), "variant")


def _whole_tables(trials: pd.DataFrame) -> pd.DataFrame:
    own = need(trials, "corpus_tables")
    return table(
        own.assign(column=own.dataset.str.split().str[0].str.replace("_", " ")), "epsilon", "column"
    )


def _plans(trials: pd.DataFrame) -> pd.DataFrame:
    others = {
        "corpus_share": "a share of 0.1",
        "corpus_logit": "logit",
        "corpus_poisson": "Poisson",
    }
    variants = pick(trials, "corpus_variants")
    parts = [
        need(trials, "corpus").assign(model="least squares"),
        *(pick(trials, sweep).assign(model=name) for sweep, name in others.items()),
        variants.assign(model=[name.split()[0].replace("_", " ") for name in variants.dataset]),
    ]
    combined = pd.concat(parts, ignore_index=True)
    combined["model"] = pd.Categorical(combined.model, combined.model.unique())
    return table(combined, "model", "epsilon", of_regression=_against_plan)


def _plan_holds(trials: pd.DataFrame) -> Finding:
    near = measures(need(trials, "corpus", epsilon=3), _against_plan)["within 1.5"]
    return Finding(
        near.within(low=_LEAST_SHARE_NEAR), f"{near.text('.1%')} of the regressions are."
    )


def _meets_limits(trials: pd.DataFrame, epsilon: int) -> Finding:
    found = measures(need(trials, "corpus", epsilon=epsilon))
    far, flagged, width = _LIMITS[epsilon]
    verdicts = [
        found["far off"].within(high=far),
        found["flagged"].within(high=flagged),
        found["coverage"].within(low=_LEAST_COVERAGE),
        found["width"].within(high=width),
    ]
    shares = (f"{name} {found[name].text('.1%')}" for name in ("far off", "flagged", "coverage"))
    return Finding(min(verdicts), f"The width is {found['width'].text()}; {'; '.join(shares)}.")


CLAIMS = [
    Claim(
        f"On the corpus at ε = {epsilon}, the intervals are right or say that they may not be.",
        f"At most {far:.1%} of fits are far off and {flagged:.0%} of slopes flagged, coverage is at "
        f"least {_LEAST_COVERAGE:.0%}, and the width at most {width}. Intervals resample regressions.",
        lambda trials, epsilon=epsilon: _meets_limits(trials, epsilon),  # type: ignore[misc]
        control=OVERCONFIDENT,
    )
    for epsilon, (far, flagged, width) in _LIMITS.items()
] + [
    Claim(
        "On the corpus at ε = 3, `plan` forecasts the width of the intervals.",
        f"At least {_LEAST_SHARE_NEAR:.0%} of the regressions are within a factor of "
        f"{_FORECAST_FACTOR} of its width. Its curve was fitted on another seed of the corpus's rule. "
        "Intervals resample regressions.",
        _plan_holds,
        control=TOO_WIDE,
    )
]
TABLES = [
    Table(
        "corpus",
        "96 regressions drawn by rule from 48 public tables, fitted by Analysis on at most 30,000 "
        "resampled rows. Coverage is the share of 95% intervals that hold the truth. Width is our standard "
        "error over the non-private one, and error the same for the actual error: the median in a "
        "regression, then a geometric mean. Lost slopes have no interval, and flagged ones a caution. "
        "A fit is far off if an unflagged slope is over 5 of its own standard errors from the truth. "
        "Sign and significance at 5% are compared with the non-private fit to the same rows.",
        lambda trials: table(need(trials, "corpus"), "epsilon"),
    ),
    Table("corpus_by_size", "The corpus by its rows.", lambda t: _by_size(need(t, "corpus"))),
    Table(
        "corpus_variants",
        "24 regressions each, at ε = 3. Half of the zero weights are 0, and unequal ones are log-normal. "
        "The robust fit is scored against Hampel's M-estimate without privacy and with no weights on "
        "long rows. Its own weights, or a resistant fit, move it from there if the relation is not a line.",
        _variants,
    ),
    Table(
        "corpus_tables",
        "A paper's table: up to five least-squares columns that add each regression's controls in turn. "
        "One column of each is scored, when it has the whole budget alone, and when all come from one fit "
        "for that budget.",
        _whole_tables,
    ),
    Table(
        "corpus_plan",
        "The corpus's widths against what dprobgd.plan forecasts from the rows, the terms, ε and the "
        "share: the geometric mean of their ratio, and the shares of the regressions that are within a "
        "factor of 1.5 and within its likely range. Its curve was fitted to least squares with no "
        "weights, on another seed of the corpus's rule.",
        _plans,
    ),
]
