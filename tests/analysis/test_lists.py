"""Several models for one charge."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dprobgd import Analysis, NoEstimateError, compare, load_model
from dprobgd.formula.stepwise import parse_all
from dprobgd.results.summary import shares_by_step
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied(4000)
WITH_GAPS = TABLE.assign(z=TABLE.z.mask(TABLE.index % 7 == 0))


@pytest.mark.parametrize(
    ("given", "texts"),
    [
        ("y ~ d + csw0(a, C(g))", ["y ~ d", "y ~ d + a", "y ~ d + a + C(g)"]),
        ("y ~ sw0(a, b + c) + d", ["y ~ d", "y ~ a + d", "y ~ b + c + d"]),
        ("y ~ csw(a, clip(b, 0, 1))", ["y ~ a", "y ~ a + clip(b, 0, 1)"]),
        ("y ~ sw0(a)", ["y ~ 1", "y ~ a"]),
        ("y ~ d:sw(a, b + c)", ["y ~ d:(a)", "y ~ d:(b + c)"]),
        ("y ~ d | csw0(f, g)", ["y ~ d", "y ~ d | f", "y ~ d | f + g"]),
        ("sw(y, z) ~ sw(a, b)", ["y ~ a", "y ~ b", "z ~ a", "z ~ b"]),
        ("y ~ sw(`a, b`, I(g == 'sw(,)'))", ["y ~ `a, b`", "y ~ I(g == 'sw(,)')"]),
        (["y ~ sw", "y ~ sw(a, b)"], ["y ~ sw", "y ~ a", "y ~ b"]),
    ],
)
def test_stepwise_formulas(given, texts):
    assert [formula.text for formula in parse_all(given)] == texts


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([], "empty"),
        (["y ~ x", 3], "must be text"),
        ("y ~ sw(x, )", "write the steps"),
        ("y ~ sw(x, z", "write the steps"),
        ("y ~ d:sw0(x)", "added by itself"),
        ("y ~ " + " + ".join(["sw(x, z)"] * 40), "at most 100"),
        (["y ~ x", "y ~ nothing"], "nothing"),
    ],
)
def test_a_bad_list_is_refused_for_free(given, cause):
    analysis = Analysis(TABLE, 1)
    with pytest.raises(ValueError, match=cause):
        analysis.ols(given)
    assert analysis.remaining == 1


@pytest.mark.parametrize(("epsilon", "tolerance"), [(math.inf, 1e-6), (1e5, 0.05)])
@pytest.mark.parametrize("effects", ["", " | state"])
def test_each_column_is_least_squares_on_the_common_rows(epsilon, tolerance, effects):
    formulas = ["y ~ d", "y ~ d + x", "y ~ z + C(g)", "y ~ C(g) + x * z + d", "y ~ d + C(year)"]
    analysis = Analysis(WITH_GAPS, epsilon, random_state=0)
    for model, formula in zip(
        analysis.ols([each + effects for each in formulas], weights="w"), formulas, strict=True
    ):
        rows = WITH_GAPS.dropna()
        fit = smf.wls(formula + (" + C(state)" if effects else ""), rows, weights=rows.w)
        reference = fit.fit(cov_type="HC1" if effects else "HC0")
        errors = reference.bse[model.params.index]
        assert (
            (model.params - reference.params[errors.index]).abs() / errors
        ).max() < 2 * tolerance
        assert np.allclose(model.bse, errors, rtol=tolerance)
        assert model.nobs == pytest.approx(len(rows), abs=5)
        assert model.rsquared == pytest.approx(reference.rsquared, abs=0.01)


def test_intervals_of_short_columns_cover_when_an_omitted_term_is_rare_and_large():
    def draw(rows, seed):
        rng = np.random.default_rng(seed)
        d, x = rng.integers(2, size=rows), rng.normal(size=rows)
        rare = (rng.random(rows) < 0.01 + 0.04 * d) * 1
        y = d + 5 * rare + (x + d) + rng.normal(size=rows)
        return pd.DataFrame({"y": y, "d": d, "x": x + d, "rare": rare})

    scores = []
    for seed in range(30):
        models = Analysis(draw(8000, seed), 2, random_state=seed).ols("y ~ d + csw0(x, rare)")
        scores.append(
            [(m.params.d - t) / m.bse.d for m, t in zip(models, [2.2, 1.2, 1], strict=True)]
        )
    assert np.abs(np.mean(scores, axis=0)).max() < 0.6
    assert np.std(scores, axis=0).min() > 0.6 and np.std(scores, axis=0).max() < 1.35


def test_one_charge_gives_ordinary_models(tmp_path):
    analysis = Analysis(TABLE, 3, person="id", budget=tmp_path / "budget.json")
    models = analysis.ols("y ~ d + csw0(x, g)", share=0.6)
    assert analysis.remaining == 0.4 and len(models) == 3
    assert "y ~ d and y ~ d + x and y ~ d + x + g, 60%" in analysis.statement()
    for at, model in enumerate(models):
        model.save(tmp_path / f"{at}.json")
    loaded = [load_model(tmp_path / f"{at}.json") for at in range(3)]
    text = str(compare([*loaded, analysis.ols("y ~ z")]))
    assert "rows that are complete for all" in text and "60% for 3" in text
    assert "of all models together" in text
    assert np.allclose(loaded[1].predict(TABLE), models[1].predict(TABLE))
    assert isinstance(Analysis(TABLE, 3).ols(["y ~ d"]), list)


def test_one_fit_is_narrower_than_equal_shares():
    formulas = ["y ~ d + x + z", *(f"y ~ d + x + I(z > {k / 9})" for k in range(-2, 3))] * 2
    together = Analysis(TABLE, 1, random_state=0).ols(formulas)
    analysis = Analysis(TABLE, 1, random_state=0)
    assert together[0].bse.d < analysis.ols(formulas[0], share=1 / len(formulas)).bse.d


@pytest.mark.parametrize("method", ["logit", "rlm"])
def test_other_models_share_scales_and_whitening(method):
    outcome = "b" if method == "logit" else "y"
    formulas = [f"{outcome} ~ x", f"{outcome} ~ x + z + d", f"{outcome} ~ z + d"]
    models = getattr(Analysis(WITH_GAPS, 10, random_state=0), method)(formulas)
    for model, formula in zip(models, formulas, strict=True):
        alone = getattr(Analysis(WITH_GAPS, math.inf, random_state=0), method)(formula)
        assert ((model.params - alone.params).abs() / model.bse).max() < 3
        assert model.nobs == pytest.approx(alone.nobs, rel=0.02)
    names = [release.name for release in models[0].privacy_.ledger]
    later = names[names.index("check") :]
    assert "whitening" in names and "scales" not in later and "centres" not in later
    if method == "logit":
        return
    assert "whitening" not in later and shares_by_step(models[0].privacy_)["scores"] > 0.3


def test_a_mixed_list_keeps_its_order():
    formulas = ["y ~ x", "c ~ x", "y ~ x | state", "y ~ x + [d ~ z]", "y ~ x + z", "y ~ C(g) - 1"]
    models = Analysis(TABLE, math.inf).ols(formulas)
    for model, formula in zip(models, formulas, strict=True):
        assert np.allclose(model.params, Analysis(TABLE, math.inf).ols(formula).params)
    assert [len(model.same_rows_as) for model in models] == [1, 0, 0, 0, 1, 0]


def test_a_fit_that_stops_does_not_lose_the_others(tmp_path):
    table = TABLE.assign(never=0)
    good, lost = Analysis(table, 3, random_state=0).logit(["b ~ x", "never ~ x"])
    assert np.isfinite(good.bse).all() and np.isinf(lost.bse).all()
    assert set(lost.cautions) == {"no estimate"} and "nearly all rows" in str(compare([good, lost]))
    lost.save(tmp_path / "lost.json")
    assert load_model(tmp_path / "lost.json").notes == lost.notes
    with pytest.raises(NoEstimateError, match="stopped early"):
        Analysis(table, 3, random_state=0).logit(["never ~ z", "never ~ x"])


def test_a_plan_takes_a_list():
    analysis = Analysis(TABLE, 1)
    one_fit, two_fits = analysis.plan("y ~ d + sw(x, z)"), analysis.plan(["y ~ d", "c ~ d + x"])
    assert one_fit.terms == ["Intercept", "d", "x", "z"] and one_fit.share == 1
    assert two_fits.terms == ["Intercept", "d", "x"] and two_fits.share == 0.5
    assert analysis.remaining == 1


def test_a_plan_says_how_many_rows_a_level_needs():
    note = next(n for n in Analysis(TABLE, 1).plan("y ~ x | school").notes if "A level" in n)
    needed = int(note.split("needs about ")[1].split()[0].replace(",", ""))
    for size, is_found in ((needed // 2, False), (2 * needed, True)):
        analysis = Analysis(TABLE.assign(school=TABLE.index // size), 1, random_state=0)
        if is_found:
            assert analysis.ols("y ~ x | school").nobs > 0.9 * len(TABLE)
        else:
            with pytest.raises(NoEstimateError):
                analysis.ols("y ~ x | school")
