"""What a model says of its own reliability: cautions, R² and the rows used."""

import math

import numpy as np
import pandas as pd
import pytest

from dprobgd import Analysis, DataWarning, NoEstimateError, compare, load_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(rows=20_000, seed=0):
    """R² is 0.5 for y ~ x."""
    rng = np.random.default_rng(seed)
    x, year = rng.normal(size=rows), rng.integers(2001, 2005, rows)
    wealth = np.exp(1.5 * rng.normal(size=rows))
    return pd.DataFrame({"x": x, "year": year, "wealth": wealth, "y": x + rng.normal(size=rows)})


def test_a_long_tail_is_marked_kept_in_the_file_and_cured_as_the_note_says(tmp_path):
    analysis = Analysis(table(), epsilon=6, random_state=0)
    model = analysis.ols("y ~ x + wealth", share=0.4)
    assert model.cautions["wealth"] == "high leverage"
    row = next(line for line in str(model.summary()).splitlines() if line.startswith("wealth"))
    assert row.endswith("high leverage")
    assert "write log(x) or clip(x, a, b)" in str(model.summary())
    lines = str(compare([model])).splitlines()
    assert "†" in next(line for line in lines if line.startswith("wealth"))
    assert "† The interval is in doubt: high leverage in (1)." in " ".join(lines)
    model.save(tmp_path / "m.json")
    pd.testing.assert_series_equal(load_model(tmp_path / "m.json").cautions, model.cautions)
    for term in ("log(wealth)", "clip(wealth, 0, 5)"):
        cured = analysis.ols(f"y ~ x + {term}", share=0.3)
        assert cured.cautions.to_dict() == {"Intercept": "", "x": "", term: ""}
        assert "caution" not in str(cured.summary())


@pytest.mark.parametrize("epsilon", [3, 1e6])
def test_exactly_collinear_terms_are_marked_and_the_others_are_not(epsilon):
    model = Analysis(table(), epsilon, random_state=0).ols("y ~ x + C(year) + I(year > 2002)")
    assert model.cautions["I(year > 2002)"] == model.cautions["C(year)[T.2004]"] == "collinear"
    assert model.cautions["x"] == ""
    assert model.params["x"] == pytest.approx(1, abs=0.05)


def test_r_squared_lies_within_its_error_or_is_withheld():
    scores = []
    for seed in range(60):
        model = Analysis(table(20_000, seed), 1, random_state=seed).ols("y ~ x")
        assert math.isnan(model.rsquared) == (model.rsquared_se > 0.05)
        scores.append((model.rsquared - 0.5) / model.rsquared_se)
    assert np.isfinite(scores).sum() > 30
    assert 0.4 < np.sqrt(np.nanmean(np.square(scores))) < 1.5
    assert "standard error 0.0" in str(Analysis(table(), 3, random_state=0).ols("y ~ x").summary())
    rough = Analysis(table(2500), 1, random_state=0).ols("y ~ x")
    assert math.isnan(rough.rsquared)
    assert "R² is not shown" in str(rough.summary())


def test_gross_outliers_do_not_drive_a_robust_r_squared_to_zero():
    dirty = table()
    dirty.loc[::20, "y"] = 1e6
    model = Analysis(dirty, 10, random_state=0).rlm("y ~ x")
    assert model.rsquared == pytest.approx(0.5, abs=0.06)
    assert "Robust R²" in str(model.summary())


def test_rows_of_weight_zero_are_not_used():
    rows = table(60_000).assign(w=lambda t: (np.arange(len(t)) % 12 == 0) * 1.0)
    rows["y"] += 5 * rows.x * (1 - rows.w)
    model = Analysis(rows, 3, random_state=0).ols("y ~ x", weights="w")
    assert model.nobs == pytest.approx(5000, abs=150)
    assert abs(model.params["x"] - 1) < 3 * model.bse["x"] < 0.15


def test_the_rows_used_never_exceed_the_public_count():
    counts = [Analysis(table(3000), 1, random_state=seed).ols("y ~ x").nobs for seed in range(8)]
    assert max(counts) == 3000


def test_no_number_of_rows_is_promised_where_more_would_not_help():
    rows = table(4000).assign(g=np.arange(4000) // 8)
    with pytest.raises(NoEstimateError) as refusal:
        Analysis(rows, 3, random_state=0).ols("y ~ x + C(g)")
    assert "would do" not in str(refusal.value)


@pytest.mark.parametrize("term", ["I(g == 'West')", "C(g, levels=['east', 'West', 'west'])"])
@pytest.mark.parametrize("method", ["ols", "logit"])
def test_a_level_that_no_row_has_gets_no_interval(term, method):
    """Its count passes for real by chance in about one fit in twenty."""
    rows = table(4000).assign(g=["east", "west"] * 2000)
    rows["y"] = (rows.y > 0) * 1.0 if method == "logit" else rows.y
    errors, slopes = [], []
    exact = getattr(Analysis(rows, math.inf), method)("y ~ x").params["x"]
    for seed in range(12):
        fit = getattr(Analysis(rows, epsilon=2, random_state=seed), method)(f"y ~ x + {term}")
        errors.append(fit.bse.filter(regex=r"== 'West'|T\.West").item())
        slopes.append(fit.params["x"])
        assert abs(fit.params["x"] - exact) < 3 * fit.bse["x"]
    assert np.median(slopes) == pytest.approx(exact, rel=0.05)
    assert np.isfinite(errors).sum() <= 2


@pytest.mark.parametrize("subset", ["g != 'West'", "g in ['east', 'West']"])
def test_the_holder_is_told_of_a_misspelt_level_in_a_subset(subset):
    analysis = Analysis(table(100).assign(g=["east", "west"] * 50), epsilon=math.inf)
    with pytest.warns(DataWarning, match="No cell of 'g' is 'West'"):
        analysis.ols("y ~ x", subset=subset)


def test_if_each_person_has_one_row_the_refusal_names_their_effect():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["x", "y"])
    with pytest.raises(ValueError, match="only one row"):
        Analysis(table.assign(id=range(300)), math.inf, person="id").ols("y ~ x | id")
