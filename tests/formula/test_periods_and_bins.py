"""`i()` and `cut()`, against dummies that are made by hand."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

from dprobgd import Analysis, compare, load_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG, ROWS = np.random.default_rng(0), 6000
TABLE = pd.DataFrame(
    {"id": np.arange(ROWS) // 4, "year": np.array([8, 9, 10, 12])[np.arange(ROWS) % 4]}
)
TABLE = TABLE.assign(treated=TABLE.id % 2, age=RNG.integers(15, 70, ROWS))
TABLE["y"] = 0.4 * TABLE.treated * (TABLE.year > 9) + TABLE.age / 50 + RNG.normal(size=ROWS)
BY_HAND = " + ".join(f"I((year == {year}) * treated)" for year in (8, 10, 12))


def rehearsed(formula, **options):
    return Analysis(TABLE, math.inf, person="id").ols(formula, **options)


@pytest.mark.parametrize("rest", [" + age | id + year", " + treated + C(year)", ""])
def test_an_event_study_leaves_out_its_base_period(rest, tmp_path):
    model, by_hand = (rehearsed(f"y ~ {t}{rest}") for t in ("i(year, treated, ref=9)", BY_HAND))
    assert list(model.params.filter(like="::").index) == [f"year::{y}:treated" for y in (8, 10, 12)]
    assert np.allclose(model.params, by_hand.params) and np.allclose(model.bse, by_hand.bse)
    model.save(tmp_path / "model.json")
    assert np.allclose(load_model(tmp_path / "model.json").predict(TABLE), by_hand.predict(TABLE))


def test_a_private_event_study_has_no_false_caution():
    table = pd.DataFrame({"id": np.arange(40_000) // 8, "year": np.arange(40_000) % 8})
    table = table.assign(treated=table.id % 2, y=np.random.default_rng(0).normal(size=len(table)))
    model = Analysis(table, 3, person="id", random_state=0).ols(
        "y ~ i(year, treated, ref=3) | id + year"
    )
    assert not model.cautions.any() and model.tvalues.abs().max() < 3


def test_i_without_a_reference_or_a_variable():
    assert np.allclose(rehearsed("y ~ i(year)").params, rehearsed("y ~ C(year)").params)
    assert np.allclose(rehearsed("y ~ i(year, age)").params, rehearsed("y ~ C(year):age").params)


@pytest.mark.parametrize("epsilon", [math.inf, 30])
def test_slopes_by_level_that_fixed_effects_absorb_are_measured_from_the_reference(epsilon):
    analysis = Analysis(TABLE, epsilon, person="id", random_state=0)
    model = analysis.ols("y ~ C(year, Treatment(9)):treated | id + year")
    event = rehearsed("y ~ i(year, treated, ref=9) | id + year")
    assert (model.params.iloc[0], model.cautions.iloc[0]) == (0, "reference")
    tolerance = 1e-6 if epsilon == math.inf else 0.1
    assert np.allclose(model.params[1:], event.params, atol=tolerance)
    assert np.allclose(model.bse[1:], event.bse, rtol=5 * tolerance)


def test_an_event_study_is_drawn_with_time_across():
    model = rehearsed("y ~ i(year, treated, ref=9) + age | id + year")
    for drawn in (model, compare([model, model])):
        ax = drawn.plot(Figure().add_subplot())
        assert list(ax.get_xticks()) == [8, 9, 10, 12] and ax.get_xlabel() == "year"
        points = {tuple(line.get_xydata()[0]) for line in ax.lines if len(line.get_xdata()) == 1}
        assert (9, 0) in points
        assert {round(y, 9) for _, y in points} == {0, *model.params.drop("age").round(9)}
    ax = model.plot(Figure().add_subplot(), keep="age")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["age"]


@pytest.mark.parametrize(
    ("term", "breaks", "right"),
    [
        ("cut(age, [20, 40, 60])", [20, 40, 60], True),
        ("C(cut(age, [-np.inf, 30, 50.5, inf], right=False))", [-np.inf, 30, 50.5, np.inf], False),
    ],
)
def test_bins_are_those_of_pandas(term, breaks, right):
    table = TABLE.assign(bin=pd.cut(TABLE.age, breaks, right=right))
    reference = smf.ols("y ~ bin * treated", table).fit(cov_type="HC0")
    model = Analysis(TABLE, math.inf).ols(f"y ~ {term} * treated")
    assert np.allclose(sorted(model.params), sorted(reference.params))
    assert np.allclose(sorted(model.bse), sorted(reference.bse))
    predictions = model.predict(TABLE)
    assert predictions.isna().equals(table.bin.isna())
    assert np.allclose(predictions.dropna(), reference.fittedvalues)


def test_bins_have_names_and_can_be_described():
    names = rehearsed("y ~ cut(age, [20, 40, 60])").params.index
    assert names[1] == "cut(age, [20, 40, 60])[T.(40, 60]]"
    frame = (
        Analysis(TABLE, math.inf)
        .describe("cut(age, [0, 40, 99], labels=['young', 'old'])")
        .to_frame()
    )
    shares = frame.set_index("statistic").estimate
    assert shares["share of young"] == pytest.approx((TABLE.age <= 40).mean(), abs=1e-6)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("cut(age, 3)", "looks at other rows"),
        ("cut(age, [40, 20, 60])", "rising order"),
        ("cut(age, [20, 40])", "three or more"),
        ("cut(age, [20, year, 60])", "not a number"),
        ("cut(log(age), [1, 2, 3])", "takes a column"),
        ("cut(age, [1, 2, 3], labels=['a'])", "2 distinct labels"),
        ("cut(age, [1, 2, 3], precision=2)", "takes only"),
        ("log(cut(age, [1, 2, 3]))", "stand alone"),
        ("i()", "takes a column"),
        ("i(year, treated, keep=3)", "takes only"),
        ("i(year, treated, ref=[8, 9])", "a level must be"),
        ("I(i(year) * 2)", "stand alone"),
        ("i(id, treated)", "tells the persons apart"),
    ],
)
def test_refusals(term, cause):
    with pytest.raises(ValueError, match=cause):
        Analysis(TABLE, 1, person="id").plan(f"y ~ {term}")


@pytest.mark.parametrize(
    ("names", "is_declared"),
    [(["Jan", "Feb", "Mar", "Apr"], True), (["t8", "t9", "t10", "t12"], False)],
)
def test_named_periods_are_drawn_in_their_order(names, is_declared, tmp_path):
    table = TABLE.assign(
        when=np.array(names)[TABLE.index % 4], arm=np.array(["a", "b"])[TABLE.treated]
    )
    analysis = Analysis(table, math.inf, levels={"when": names} if is_declared else None)
    analysis.ols(f"y ~ i(when, arm, ref='{names[2]}') + arm | when").save(tmp_path / "m.json")
    ax = load_model(tmp_path / "m.json").plot(
        Figure().add_subplot(), keep="when", rename={"when": "T"}
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == names and ax.get_xlabel() == "T"


def test_a_level_may_have_unmatched_brackets():
    table = TABLE.assign(bin=pd.cut(TABLE.age, [0, 20, 40, 90]))
    model = Analysis(table, math.inf).ols("y ~ C(bin, Treatment('(20, 40]'))")
    assert model.params.index[1] == "C(bin, Treatment('(20, 40]'))[T.(0, 20]]"
