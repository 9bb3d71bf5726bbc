"""Everyday table sizes and models, timed against analysts' usual tools. Fits are unseeded, at ε = 1."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from dprobgd import Analysis, DPRobustRegressor
from dprobgd.experiments.speed.measuring import Measurement, best_times, peak_allocation
from dprobgd.experiments.speed.shapes import normal_equations, table

# The shape of the table that `panel` makes.
_NUMERIC_COLUMNS = 7
_LEVELS = 12
_ROWS_PER_PERSON = 8
_YEARS = 15
# The shape of the table with many fixed effects: 200,000 rows have 300 levels.
_ROWS_PER_LEVEL = 666
_STATES = 50
_TERMS = " + ".join(f"x{column}" for column in range(_NUMERIC_COLUMNS))
# The best of this many runs is reported, since other work on the machine can slow any one of them.
_ROUNDS = 5
# Work that takes longer than this is timed only once.
_SLOW_SECONDS = 2.0


def panel(rows: int) -> pd.DataFrame:
    """A panel with numeric columns, a category and years. Persons are in no order, as after a merge."""
    rng, (X, y) = np.random.default_rng(1), table(rows, _NUMERIC_COLUMNS)
    levels, persons = (
        rng.integers(_LEVELS, size=rows),
        rng.integers(rows // _ROWS_PER_PERSON, size=rows),
    )
    years = rng.integers(_YEARS, size=rows)
    y += levels / _LEVELS + years / _YEARS + rng.standard_normal(rows)[persons]
    names = np.array([f"level {level}" for level in range(_LEVELS)], object)
    frame = pd.DataFrame(X, columns=[f"x{column}" for column in range(_NUMERIC_COLUMNS)])
    return frame.assign(g=names[levels], id=persons, year=2000 + years, y=y)


def _fit(frame: pd.DataFrame, formula: str, person: str | None = None, method: str = "ols") -> Any:
    return getattr(Analysis(frame, 1, person=person), method)(formula)


def _times(*works: Callable[[], Any]) -> list[float]:
    """The best time of each function, after one untimed run that keeps compilation out of the times."""
    with warnings.catch_warnings(action="ignore"):
        for work in works:
            work()
        return best_times(*works, rounds=_ROUNDS, patience=_SLOW_SECONDS)


def arrays(rows: int) -> Iterator[Measurement]:
    for count, limit in ((rows // 100, 3), (rows // 10, 1 / 1.5)):
        X, y = table(count, 10)
        ours, theirs = _times(
            *(partial(m.fit, X, y) for m in (DPRobustRegressor(), LinearRegression()))
        )
        yield Measurement(f"{count:,} × 10: ours / LinearRegression", ours, theirs, at_most=limit)


def formulas(rows: int) -> Iterator[Measurement]:
    """The whole call is timed: reading the frame, finding its types and levels, and the errors."""
    import pyfixest

    plain, effects = f"y ~ {_TERMS} + C(g)", f"y ~ {_TERMS} | id + year"
    for name, part, formula, person, limit in (
        ("Formula", 0.003, plain, None, 2),
        ("Formula", 0.04, plain, None, 1),
        ("Formula with persons", 0.04, plain, "id", 1.5),
        ("Formula with persons", 0.4, plain, "id", 1),
        ("Person and year effects", 0.4, effects, "id", 1.5),
    ):
        frame, errors = panel(int(part * rows)), {"CRV1": person} if person else "hetero"
        fit, case = partial(_fit, frame, formula, person), f"{name}, {len(frame):,} rows"
        ours, theirs = _times(fit, partial(pyfixest.feols, formula, frame, vcov=errors))
        yield Measurement(f"{case}: ours / pyfixest", ours, theirs, at_most=limit)
        if person and part > 0.1:
            used = 8 * len(frame) * (_NUMERIC_COLUMNS + 3) / 1e6
            yield Measurement(
                f"{case}: extra memory / columns used", peak_allocation(fit), used, "MB", at_most=1
            )


def _crossed(rows: int, levels: int) -> pd.DataFrame:
    """Two crossed effects that both terms and the outcome depend on, and a balanced panel of persons."""
    rng, ids = np.random.default_rng(1), np.arange(rows) // _ROWS_PER_PERSON
    f, g = rng.integers(levels, size=(2, rows))
    effects = rng.standard_normal(levels)[f] + rng.standard_normal(levels)[g]
    a, b, errors = rng.standard_normal((3, rows)) + effects
    columns = {"a": a, "b": b, "f": f, "g": g, "y": a + 2 * b + errors}
    return pd.DataFrame(columns).assign(
        id=ids, state=ids % _STATES, year=np.arange(rows) % _ROWS_PER_PERSON
    )


def many_effects(rows: int) -> Iterator[Measurement]:
    """These fits are at ε = 3. The widths are of one fit each."""
    import pyfixest

    def fit(frame: pd.DataFrame, formula: str, person: str | None = None) -> Any:
        return Analysis(frame, 3, person=person).ols(formula)

    crossed, count = "y ~ a + b | f + g", rows // 50
    small, large = (
        _crossed(count, count // _ROWS_PER_LEVEL),
        _crossed(10 * count, 10 * count // _ROWS_PER_LEVEL),
    )
    for name, formula, person in (
        ("Two crossed effects", crossed, None),
        ("Person and state-year effects", "y ~ a + b | id + state^year", "id"),
    ):
        errors, case = {"CRV1": person} if person else "hetero", f"{name}, {count:,} rows"
        fits = (
            partial(fit, small, formula, person),
            partial(pyfixest.feols, formula, small, vcov=errors),
        )
        ours, theirs = _times(*fits)
        yield Measurement(f"{case}: ours / pyfixest", ours, theirs, at_most=15)
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = 1e3 * fits[0]().bse.mean(), 1e3 * fits[1]().se().mean()
        yield Measurement(
            f"{case}: standard errors, ours / pyfixest", ours, theirs, "‰", at_most=1.6
        )
    fits = partial(fit, large, crossed), partial(fit, small, crossed)
    case = "Two crossed effects, ten times the rows and levels"
    more, less = _times(*fits)
    yield Measurement(f"{case}: time", more, less, at_most=15)
    with warnings.catch_warnings(action="ignore"):
        more, less = map(peak_allocation, fits)
    yield Measurement(f"{case}: extra memory", more, less, "MB", at_most=15)


def logit(rows: int) -> Iterator[Measurement]:
    import statsmodels.formula.api as smf

    X, y = table(rows // 5, 20)
    frame = pd.DataFrame(X, columns=[f"x{column}" for column in range(20)])
    formula = f"y ~ {' + '.join(frame.columns)}"
    frame["y"] = (y / y.std() > np.random.default_rng(1).logistic(size=len(y))) * 1.0
    ours, theirs = _times(
        partial(_fit, frame, formula, method="logit"),
        lambda: smf.logit(formula, frame).fit(cov_type="HC0", disp=False),
    )
    yield Measurement(f"Logit, {len(y):,} × 20: statsmodels / ours", theirs, ours, at_least=3)


def by_rows(rows: int) -> tuple[pd.DataFrame, list[Measurement]]:
    """Times for arrays of 10 columns, from 1e4 rows up to `rows` in steps of a factor of √10.

    Also returns DPRobustRegressor's steepest growth in time and in memory over a tenfold rise in rows.
    """
    times, memory = {}, {}
    for count in np.geomspace(1e4, rows, round(2 * np.log10(rows / 1e4)) + 1).round().astype(int):
        X, y = table(count, 10)
        fits = [
            partial(fit, X, y)
            for fit in (DPRobustRegressor().fit, LinearRegression().fit, normal_equations)
        ]
        times[count] = _times(*fits)
        with warnings.catch_warnings(action="ignore"):
            memory[count] = peak_allocation(fits[0])
    names = ["DPRobustRegressor, ε = 1", "LinearRegression", "Normal equations in BLAS"]
    ours = {count: seconds[0] for count, seconds in times.items()}
    growth = [_steepest("time", ours, "s"), _steepest("extra memory", memory, "MB")]
    return pd.DataFrame.from_dict(times, "index", columns=names), growth


def _steepest(name: str, costs: dict[int, float], unit: str) -> Measurement:
    """The largest ratio between costs that are two sizes apart, which is a factor of ten in rows."""
    pairs = zip(costs, list(costs)[2:], strict=False)
    few, many = max(pairs, key=lambda pair: costs[pair[1]] / costs[pair[0]])
    case = f"Steepest growth in {name}: {many:,} / {few:,} rows"
    return Measurement(case, costs[many], costs[few], unit, at_most=12)


def draw(times: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="rows, of 10 columns", ylabel="seconds"
    )
    for (name, line), colour, marker in zip(
        times.items(), ("#0072B2", "#D55E00", "0.4"), "os^", strict=True
    ):
        axes.plot(line, color=colour, marker=marker, label=name)
    axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
