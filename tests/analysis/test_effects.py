"""Average effects, against differences of statsmodels' predictions."""

import math
import shutil

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

from dprobgd import Analysis, NoEstimateError, compare, load_model
from dprobgd.table.expressions import FUNCTIONS
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied(4000).assign(income=lambda t: np.exp(t.noise / 2) * 30_000)
TERMS = "x * v + I(x**2) + C(g) * z + np.log(income)"
SETTINGS = {
    "x": lambda t: (t.assign(x=t.x - 1e-5), t.assign(x=t.x + 1e-5), 2e-5),
    "income": lambda t: (t.assign(income=t.income - 0.01), t.assign(income=t.income + 0.01), 0.02),
    "v": lambda t: (t.assign(v=0), t.assign(v=1), 1),
    "C(g)[T.c]": lambda t: (t.assign(g="a"), t.assign(g="c"), 1),
}
OUTCOMES = {"ols": "y", "logit": "b", "probit": "b", "poisson": "c"}


def reference(method, name):
    """The effect and its error by the delta method."""
    fit = getattr(smf, method)(f"{OUTCOMES[method]} ~ {TERMS}", TABLE).fit(cov_type="HC0", disp=0)
    *tables, span = SETTINGS[name](TABLE)
    before, after = (np.asarray(fit._transform_predict_exog(table)[0]) for table in tables)

    def effect(params):
        return np.mean(fit.model.predict(params, after) - fit.model.predict(params, before)) / span

    params, steps = fit.params.to_numpy(), np.diag(fit.bse / 100)
    gradient = np.array([(effect(params + h) - effect(params - h)) / (2 * h.max()) for h in steps])
    return effect(params), math.sqrt(gradient @ fit.cov_params() @ gradient)


@pytest.mark.parametrize("method", OUTCOMES)
def test_a_rehearsal_gives_the_total_effects(method):
    analysis = Analysis(TABLE, math.inf)
    model = getattr(analysis, method)(f"{OUTCOMES[method]} ~ {TERMS}", share=0.5)
    effects = analysis.effects(model, ["x", "income", "v", "g"])
    for name in SETTINGS:
        value, error = reference(method, name)
        assert effects.params[name] == pytest.approx(value, abs=error / 1000)
        assert effects.bse[name] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("method", ["ols", "logit"])
def test_private_effects_are_within_their_errors(method):
    truths, scores = {name: reference(method, name) for name in SETTINGS}, []
    for seed in range(8):
        analysis = Analysis(TABLE, 2, random_state=seed)
        model = getattr(analysis, method)(f"{OUTCOMES[method]} ~ {TERMS}", share=0.8)
        effects = analysis.effects(model, ["x", "income", "v", "g"], share=0.2)
        assert analysis.remaining == 0
        for name, (value, error) in truths.items():
            assert error < effects.bse[name] < 6 * error
            scores.append((effects.params[name] - value) / effects.bse[name])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_effects_use_the_rows_and_weights_of_their_model():
    table = TABLE.assign(z=TABLE.z.mask(TABLE.x > 1), state=TABLE.state.mask(TABLE.x < -1))
    analysis = Analysis(table, math.inf, person="id")
    options = {"weights": "w", "subset": "g != 'a'", "share": 0.5}
    model, _ = analysis.ols("y ~ v * x + sw0(z) | state", **options)
    rows = table.dropna().query("g != 'a'")
    mean = np.average(rows.x, weights=rows.w)
    effects = analysis.effects(model, "v")
    assert effects.params.v == pytest.approx(model.params.v + mean * model.params["v:x"], rel=1e-6)
    assert effects.bse.v == pytest.approx(model.t_test(f"v + {mean} * v:x").sd[0], rel=1e-4)


def test_bins_comparisons_and_plain_terms():
    analysis = Analysis(TABLE, math.inf)
    model = analysis.ols("y ~ d + cut(z, [-inf, 0, inf]):v + I(g == 'b') * x", share=0.5)
    effects, params = analysis.effects(model, ["d", "z", "g"]), model.params
    assert (effects.params.d, effects.bse.d) == pytest.approx((params.d, model.bse.d))
    low, high = params.filter(like="cut")
    assert effects.params["z[T.(0, inf]]"] == pytest.approx((high - low) * TABLE.v.mean())
    alone, crossed = params.filter(like="g ==")
    assert effects.params["g[T.b]"] == pytest.approx(alone + crossed * TABLE.x.mean())


def test_effects_go_into_tables_plots_and_files(tmp_path):
    analysis = Analysis(TABLE, 3, budget=tmp_path / "budget.json")
    model = analysis.logit("b ~ x * v + C(g)", share=0.7)
    effects = analysis.effects(model, ["x", "C(g)"], share=0.2)
    assert "average effects of x, g in b ~ x * v + C(g), 20%" in analysis.statement()
    effects.save(tmp_path / "effects.json")
    loaded = load_model(tmp_path / "effects.json")
    assert str(loaded) == str(effects) and loaded.conf_int().equals(effects.conf_int())
    assert not hasattr(loaded, "predict")
    text = str(compare([model, loaded]))
    assert (
        text.count("C(g)[T.b]") == 1 and "average effects" in text and "all models together" in text
    )
    assert "Average effect" in effects.plot(Figure().add_subplot()).get_xlabel()
    with pytest.raises(ValueError, match="neither"):
        compare([effects], ratios=True)


def test_a_model_that_this_budget_did_not_pay_for_is_refused(tmp_path):
    analysis = Analysis(TABLE, 3, budget=tmp_path / "budget.json")
    seeded = Analysis(TABLE, 3, budget=tmp_path / "budget.json", random_state=0)
    for other in (Analysis(TABLE, math.inf), Analysis(TABLE, 3), seeded):
        with pytest.raises(ValueError, match="fitted on this budget"):
            analysis.effects(other.ols("y ~ x * v", share=0.25), "x")
    assert analysis.remaining == 0.75


@pytest.mark.parametrize(
    ("variables", "cause", "is_free"),
    [
        ("noise", "no variable 'noise'", True),
        ("I(x**2)", "name its column", True),
        ([], "at least one", True),
        ("z", "jumps", False),
    ],
)
def test_refusals(variables, cause, is_free):
    analysis = Analysis(TABLE, 3, random_state=0)
    model = analysis.ols("y ~ x + I(x**2) + z + I(z > 0)", share=0.5)
    with pytest.raises(ValueError, match=cause):
        analysis.effects(model, variables)
    assert analysis.remaining == 0.5 if is_free else analysis.remaining > 0.4


def test_too_small_a_share_gives_no_effects():
    analysis = Analysis(TABLE, 1, random_state=0)
    model = analysis.logit("b ~ x", share=0.9)
    with pytest.raises(NoEstimateError):
        analysis.effects(model, "x", share=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        f"{name}(t)"
        for name in FUNCTIONS
        if FUNCTIONS[name] == 1 and name not in ("sign", "floor", "ceil")
    ]
    + [
        "I(-t / (+t + w))",
        "I(w ** t - t ** 3)",
        "clip(t, 1, 2)",
        "minimum(w, t)",
        "where(x > 0, t, t**2)",
    ],
)
def test_each_smooth_function_has_its_derivative(term):
    analysis = Analysis(TABLE[:2000], math.inf)
    model = analysis.ols(f"y ~ {term}:w", share=0.5)
    below, above = (model.predict(TABLE[:2000].assign(t=TABLE.t + step)) for step in (-1e-6, 1e-6))
    assert analysis.effects(model, "t").params.t == pytest.approx(
        (above - below).mean() / 2e-6, rel=1e-4
    )


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_effects_do_not_depend_on_units(unit):
    analysis = Analysis(TABLE.assign(x=TABLE.x.clip(lower=0) * unit), math.inf)
    model = analysis.logit("b ~ x", share=0.5)
    assert analysis.effects(model, "x").params.x == pytest.approx(
        model.get_margeff().margeff.x, rel=1e-5
    )


def test_rows_without_a_slope_or_a_second_row_are_left_out():
    table = TABLE.assign(x=TABLE.x.clip(lower=0), id=TABLE.id.mask(TABLE.z > 1, -TABLE.index - 1))
    analysis = Analysis(table, math.inf, person="id")
    model = analysis.ols("y ~ sqrt(x) + sqrt(x):z | id", share=0.5)
    rows = table[table.duplicated("id", keep=False) & (table.x > 0)]
    expected = ((model.params.iloc[0] + model.params.iloc[1] * rows.z) / 2 / np.sqrt(rows.x)).mean()
    assert analysis.effects(model, "x").params.x == pytest.approx(expected, rel=1e-4)


def test_a_copy_of_a_budget_file_does_not_cover_later_models(tmp_path):
    analysis = Analysis(TABLE, 3, budget=tmp_path / "first.json")
    analysis.ols("y ~ 1", share=0.1)
    shutil.copy(tmp_path / "first.json", tmp_path / "copy.json")
    with pytest.raises(ValueError, match="fitted on this budget"):
        Analysis(TABLE, budget=tmp_path / "copy.json").effects(analysis.ols("y ~ x"), "x")


@pytest.mark.parametrize("variable", ["year", "v"])
def test_a_main_effect_that_fixed_effects_may_hold_is_refused(variable):
    analysis = Analysis(TABLE, math.inf, person="id")
    model = analysis.ols("y ~ i(year, v, ref=2003) | id + year", share=0.5)
    with pytest.raises(ValueError, match="main effect"):
        analysis.effects(model, variable)


@pytest.mark.parametrize(
    "terms",
    [
        "sqrt(v * h)",
        "v:sqrt(h)",
        "exp(h / 4 + sqrt(v * h))",
        "maximum(sqrt(h), 1)",
        "sqrt(maximum(h - 1, 0))",
        "I(v ** (h + 1))",
    ],
)
def test_rows_in_which_a_term_stands_still_have_an_effect_of_zero(terms):
    table = TABLE.assign(h=TABLE.v * (2 + np.tanh(TABLE.x)))
    analysis = Analysis(table, math.inf)
    model = analysis.ols(f"y ~ h + {terms}", share=0.5)
    expected = (model.predict(table.assign(h=table.h + 1e-7)) - model.predict(table)).mean() / 1e-7
    assert analysis.effects(model, "h").params.h == pytest.approx(expected, rel=1e-3)


def test_an_effect_and_its_error_follow_the_units_of_the_outcome():
    def effect(unit):
        analysis = Analysis(TABLE.assign(y=TABLE.y * unit), math.inf)
        found = analysis.effects(analysis.ols("y ~ x + I(x**2)", share=0.5), "x")
        return found.params.x / unit, found.bse.x / unit

    assert effect(1e40) == pytest.approx(effect(1), rel=1e-4)
