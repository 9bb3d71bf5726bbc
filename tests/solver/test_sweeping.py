"""Many fixed effects, which least squares sweeps out."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

from dprobgd import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def crossed(rows=30_000, levels=40, seed=0, *, crossing=1.0):
    """Two effects that a, b and y all depend on. Only the share `crossing` of the rows link two halves."""
    rng = np.random.default_rng(seed)
    f, g = rng.integers(levels, size=(2, rows))
    half = levels // 2
    g = np.where(rng.random(rows) < crossing, g, g % half + half * (f >= half))
    effects = rng.normal(size=levels)[f] + np.linspace(-2, 2, levels)[g]
    a = rng.normal(size=rows) + effects
    b = rng.normal(size=rows) + a / 2 + rng.normal(size=levels)[g]
    table = pd.DataFrame({"f": f, "g": g, "a": a, "b": b, "id": np.arange(rows) // 4})
    table = table.assign(h=rng.choice([*"pqr"], rows), w=rng.uniform(0.5, 2, rows), of_f=np.sin(f))
    return table.assign(y=a + 2 * b + effects + rng.normal(size=rows))


def is_swept(model):
    return any(release.name == "sums by level" for release in model.privacy_.ledger)


def least_squares(table, terms, effects, weights):
    """By Frisch and Waugh: the slopes, and White's errors without the factor for small samples."""
    roots = np.sqrt(weights.to_numpy())[:, None]
    dummies = sparse.hstack(
        [sparse.csr_array((roots[:, 0], (table.index, table.groupby(e).ngroup()))) for e in effects]
    )
    columns = roots * pd.get_dummies(table[[*terms, "y"]], drop_first=True, dtype=float)
    left = columns.apply(lambda c: c - dummies @ lsqr(dummies, c, atol=1e-14, btol=1e-14)[0])
    X, y = left.drop(columns="y").to_numpy(), left.y.to_numpy()
    responses = np.linalg.pinv(X)
    return responses @ y, np.linalg.norm(responses * (y - X @ responses @ y), axis=1)


@pytest.mark.parametrize(
    ("effects", "person"), [(["f"], None), (["f", "g"], None), (["id", ["f", "h"]], "id")]
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_rehearsal_is_least_squares(effects, person, weights):
    table, terms = crossed(8000), ["a", "b"] if person else ["a", "b", "h"]
    written = " + ".join(each if isinstance(each, str) else "^".join(each) for each in effects)
    analysis = Analysis(table, math.inf, person=person)
    model = analysis.ols(f"y ~ {' + '.join(terms)} | {written}", weights=weights)
    slopes, errors = least_squares(table, terms, effects, table[weights or "w"] ** bool(weights))
    assert is_swept(model) and not model.cautions.any()
    np.testing.assert_allclose(model.params, slopes, atol=1e-8)
    if not person:
        freedom = len(table) - len(slopes) - 1 - 39 * len(effects)
        np.testing.assert_allclose(model.bse, errors * (len(table) / freedom) ** 0.5, rtol=1e-6)


@pytest.mark.parametrize(("epsilon", "widest"), [(3, 1.4), (1, 4)])
def test_intervals_cover_and_are_narrow(epsilon, widest):
    scores, widths = [], []
    for seed in range(25):
        table = crossed(seed=seed)
        model = Analysis(table, epsilon, random_state=seed).ols("y ~ a + b | f + g")
        scores.append((model.params - [1, 2]) / model.bse)
        widths.append(model.bse.b * len(table) ** 0.5)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.6 and 0.6 < np.std(scores) < 1.25
    assert np.median(widths) < widest


def test_the_noise_of_small_levels_does_not_shrink_a_slope():
    scores = []
    for seed in range(20):
        table = crossed(30_000, 200, seed).assign(g=0)
        table["y"] = (
            table.a + np.cos(table.f) + np.random.default_rng(seed + 99).normal(size=len(table))
        )
        model = Analysis(table, 2.5, random_state=seed).ols("y ~ a | f")
        scores.append((model.params.a - 1) / model.bse.a)
    assert abs(np.mean(scores)) < 0.7 and np.std(scores) < 1.4


@pytest.mark.parametrize("epsilon", [3, math.inf])
def test_an_absorbed_term_has_no_interval_and_spoils_no_other(epsilon):
    model = Analysis(crossed(), epsilon, random_state=0).ols("y ~ a + of_f + b | f + g")
    assert list(model.cautions) == ["", "collinear", ""] and model.bse.of_f == math.inf
    assert ((model.params - [1, 0, 2]).abs() < 3 * model.bse).all()


@pytest.mark.parametrize("seed", range(4))
def test_effects_that_few_rows_connect_are_not_trusted_to_sweeps(seed):
    model = Analysis(crossed(seed=seed, crossing=0.05), 5, random_state=seed).ols(
        "y ~ a + b | f + g"
    )
    assert model.cautions.all() or ((model.params - [1, 2]).abs() < 3.5 * model.bse).all()
    assert "fitted with the slopes" in model.notes[0]


def test_levels_that_are_too_small_for_the_probe_get_a_caution():
    model = Analysis(crossed(levels=150), 3, random_state=0).ols("y ~ a + b | f + g")
    assert set(model.cautions) == {"effects unchecked"}


def test_more_levels_than_could_be_fitted_with_the_slopes():
    table = crossed(120_000, 1500)
    model = Analysis(table, 30, random_state=0).ols("y ~ a + b | f + g")
    assert model.nobs > 0.99 * len(table) and not model.cautions.any()
    assert ((model.params - [1, 2]).abs() < 3 * model.bse).all() and model.bse.max() < 0.005


def test_short_columns_of_a_list_are_corrected_too():
    table, formula = crossed(), "y ~ a + csw0(b, h) | f + g"
    exact = Analysis(table, math.inf).ols(formula)
    for model, truth in zip(Analysis(table, 3, random_state=0).ols(formula), exact, strict=True):
        assert is_swept(model) and ((model.params - truth.params).abs() < 3 * model.bse).all()
        assert model.rsquared == pytest.approx(truth.rsquared, abs=0.02)
