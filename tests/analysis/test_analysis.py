"""`Analysis` beside statsmodels, and its budget."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dprobgd
from dprobgd import Analysis, DataWarning, NoEstimateError, fitting
from dprobgd.errors import InputError
from dprobgd.formula.parsing import parse
from dprobgd.formula.spec import Declared, Spec
from dprobgd.privacy.curator import Curator
from dprobgd.privacy.ledger import Ledger
from dprobgd.queries.private_table import BudgetTerms, PrivateTable
from dprobgd.schema.schema import Schema
from dprobgd.table.opening import open_parts
from dprobgd.table.options import ReadOptions
from dprobgd.table.partitions import InMemory, OnDemand
from dprobgd.table.table import Table
from tests.tables import paid_for, panel

pytestmark = pytest.mark.filterwarnings("ignore::dprobgd.UtilityWarning")
MAIN = "np.log(wage) ~ educ + exper + I(exper**2) + C(region) * female"


def exact(table, formula, person=None, weights=None, **declared):
    analysis = Analysis(table, epsilon=1e6, person=person, random_state=0, **declared)
    return analysis.ols(formula, weights=weights)


def reference(table, formula, person=None, weights=None):
    model = smf.wls(formula, table, weights=table[weights] if weights else 1.0)
    if person is None:
        return model.fit(cov_type="HC0")
    return model.fit(cov_type="cluster", cov_kwds={"groups": table[person]})


def assert_agrees(ours, theirs):
    terms = list(ours.params.index)
    assert sorted(terms) == sorted(theirs.params.index)
    errors = theirs.bse[terms]
    np.testing.assert_allclose(ours.params / errors, theirs.tvalues[terms], atol=0.02)
    np.testing.assert_allclose(ours.bse, errors, rtol=0.02)
    np.testing.assert_allclose(ours.tvalues, theirs.tvalues[terms], rtol=0.02, atol=0.02)
    np.testing.assert_allclose(ours.pvalues, theirs.pvalues[terms], atol=0.02)
    gaps = (ours.conf_int(0.1) - theirs.conf_int(0.1)).div(errors, axis=0)
    assert gaps.abs().to_numpy().max() < 0.05
    gaps = (ours.cov_params() - theirs.cov_params()).loc[terms, terms] / np.outer(errors, errors)
    assert gaps.abs().to_numpy().max() < 0.04
    assert ours.rsquared == pytest.approx(theirs.rsquared, abs=0.005)
    assert ours.nobs == pytest.approx(theirs.nobs, abs=1)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("person", [None, "id"])
def test_with_no_privacy_every_number_is_that_of_statsmodels(person, weights):
    table = panel()
    ours, theirs = exact(table, MAIN, person, weights), reference(table, MAIN, person, weights)
    assert_agrees(ours, theirs)
    assert ours.params.index[0] == "Intercept"
    assert ours.noise_share.max() < 0.02
    rows = table.iloc[::-50]
    pd.testing.assert_series_equal(ours.predict(rows), theirs.predict(rows), atol=1e-3)
    for hypothesis in [
        "C(region)[T.south]:female = 0, C(region)[T.west]:female = 0",
        "educ = 2 * exper + 0.01",
        ["female = -2e-1", "I(exper ** 2)"],
    ]:
        test, wanted = ours.wald_test(hypothesis), theirs.wald_test(hypothesis, scalar=True)
        np.testing.assert_allclose(test.statistic**0.5, wanted.statistic**0.5, rtol=0.02, atol=0.02)
        assert test.pvalue == pytest.approx(wanted.pvalue, abs=0.02)
        assert test.df_denom == wanted.df_denom
    row = (ours.params.index == "educ") * 1.0
    assert ours.wald_test((row, 0.1)) == ours.wald_test("educ = 0.1")


@pytest.mark.parametrize(
    "terms",
    [
        "region - 1",
        "educ + C(region) - 1",
        "educ + exper - 1",
        "C(region):C(female) - 1",
        "C(region) * C(female)",
        "C(region):C(female)",
        "C(region) / educ",
        "C(region):educ",
        "(educ + exper + C(female)) ** 2",
        "C(region, Treatment(reference='west')) + C(year)",
        "C(region, levels=['west', 'north', 'south'])",
        "np.sqrt(exper) + np.abs(educ - 12) + np.log1p(w) + np.exp(-exper / 10)",
    ],
)
def test_terms_are_coded_and_named_as_in_statsmodels(terms):
    table, formula = panel(), f"np.log(wage) ~ {terms}"
    ours, theirs = exact(table, formula), reference(table, formula)
    assert_agrees(ours, theirs)
    np.testing.assert_allclose(ours.predict(table), theirs.fittedvalues, atol=2e-3)


def test_a_fixed_effect_with_one_level_is_an_intercept():
    table = panel().assign(wave=1)
    ours, theirs = exact(table, "wage ~ educ | wave"), reference(table, "wage ~ educ")
    assert list(ours.params.index) == ["educ"]
    assert ours.params["educ"] == pytest.approx(theirs.params["educ"], rel=1e-3)


def test_rows_with_a_gap_an_undefined_term_or_a_negative_weight_count_for_nothing():
    table = panel()
    table.loc[:9, "wage"], table.loc[10:29, "educ"], table.loc[30:59, "w"] = 0, np.nan, -1
    table.loc[60:99, "region"] = None
    with pytest.warns(DataWarning) as told:
        ours = exact(table, MAIN, weights="w")
    assert_agrees(ours, reference(table[100:], MAIN, weights="w"))
    notes = " ".join(str(warning.message) for warning in told)
    for note in ("In 10 of", "np.log(wage) is undefined", "In 30 of", "40 in 'region'"):
        assert note in notes
    assert "undefined" not in str(ours.summary())
    assert ours.predict(table).isna().sum() == 60


def test_the_categories_of_a_pandas_categorical_are_not_trusted():
    table = panel()
    table.loc[0, "year"] = 1066
    table["year"] = pd.Categorical(table.year, [1492, *sorted(set(table.year))])
    model = Analysis(table, epsilon=3, random_state=0).ols("wage ~ year")
    assert "year[T.2002]" in model.params
    assert "1066" not in repr(model) + str(model.features)
    assert "1492" not in repr(model) + str(model.features)


def test_the_holder_is_told_of_a_misspelt_level_and_of_an_empty_category():
    table = panel()
    table.loc[:2, "region"] = "West"
    with pytest.warns(DataWarning, match="and so 'north': 3 cells such as 'West'"):
        assert "West" not in repr(exact(table, "wage ~ region"))
    with pytest.raises(InputError, match="'region' is empty"):
        exact(table.assign(region=None), "wage ~ C(region)")


def test_declared_levels_need_no_histogram():
    levels = {"region": ["west", "north", "south"]}
    model = exact(panel(), "wage ~ region", levels=levels)
    assert list(model.params.index) == ["Intercept", "region[T.north]", "region[T.south]"]
    assert not [r for r in model.privacy_.ledger if r.name == "category levels" and r.threshold]


@pytest.mark.parametrize(("rare", "most"), [(0, 0.07), (150, 0.32)])
def test_a_few_common_levels_are_cheap_and_a_rare_one_is_still_found(rare, most):
    table = panel(3000)
    table.loc[table.id < rare, "region"] = "isles"
    for seed in range(10):
        model = Analysis(table, epsilon=1.5, person="id", random_state=seed).ols("wage ~ region")
        assert len(model.features[0].levels) == 3 + bool(rare)
        assert model.summary().budget["category levels"] < most


def cost(releases):
    return sum((release.sensitivity / release.scale) ** 2 for release in releases)


def test_six_sixths_compose_to_the_whole_budget_and_no_more():
    analysis, ledger = Analysis(panel(), epsilon=3, delta=1e-7, random_state=0), Ledger(3, 1e-7)
    models = [analysis.ols("log(wage) ~ educ + region", share=1 / 6) for _ in range(6)]
    for release in (release for model in models for release in model.privacy_.ledger):
        ledger.enter(release)
    assert ledger.epsilon_spent() == pytest.approx(3)
    assert cost(models[0].privacy_.ledger) == pytest.approx(ledger.cost().mu_squared / 6)
    assert {(model.privacy_.epsilon, model.privacy_.delta) for model in models} == {(3, 1e-7)}
    assert len({model.params["educ"] for model in models[1:]}) == 5
    assert analysis.remaining == 0
    for share in (1e-6, None):
        with pytest.raises(InputError, match="spent"):
            analysis.ols("wage ~ educ", share=share)


def test_what_one_model_released_is_free_for_the_next():
    analysis = Analysis(panel(), epsilon=3, random_state=0)
    first, second = (analysis.ols(MAIN, share=0.5).summary().budget for _ in range(2))
    facts = {"column kinds", "decimal mark", "category levels", "indicators"}
    assert facts <= first.keys()
    assert not facts & second.keys()


@pytest.mark.parametrize(
    ("formula", "arguments", "cause"),
    [
        ("wage ~ educ", {"share": 0.6}, "overdraw"),
        *[("wage ~ educ", {"share": s}, "share must") for s in (0, -1, math.nan, "0.1", True)],
        ("wage ~ scale(educ)", {}, "other rows"),
        ("wage ~ edcu", {}, "did you mean 'educ'"),
        ("wage ~ educ", {"weights": "nothing"}, "no column"),
        ("wage ~ educ", {"weights": np.ones(3)}, "name of a column"),
        ("wage ~ educ", {"contamination": 0.5}, "contamination"),
        ("wage ~ C(region, Treatment('mars'))", {}, "'mars' is not among"),
        ("wage ~ C(id)", {}, "tells the persons apart"),
        (f"wage ~ C(year, levels={list(range(1200))})", {}, "limit is 1,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_releases_and_spends_nothing(monkeypatch, formula, arguments, cause):
    analysis = Analysis(panel(), epsilon=5, person="id", random_state=0)
    analysis.ols("wage ~ C(region)", share=0.5)
    monkeypatch.delattr(Curator, "publish")
    with pytest.raises(InputError, match=cause):
        analysis.rlm(formula, **{"share": 0.1} | arguments)
    assert analysis.remaining == 0.5


def test_a_fit_with_too_few_persons_says_so_and_gives_back_the_rest_of_its_share():
    analysis = Analysis(panel(30), epsilon=0.1, person="id", random_state=0)
    with pytest.raises(NoEstimateError, match="each person"):
        analysis.ols("wage ~ educ", share=0.25)
    assert 0.9 < analysis.remaining < 1


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_budget_cannot_be_copied(duplicate):
    with pytest.raises(TypeError, match="spend the budget again"):
        duplicate(Analysis(panel(30), epsilon=1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"table": [[1, 2]]}, "DataFrame or a path"),
        ({"table": "absent.csv"}, "absent.csv"),
        ({"table": panel(30).assign(id=None), "person": "id"}, "no row has an identifier"),
        ({"epsilon": math.nan}, "epsilon"),
        ({"delta": 1}, "delta"),
        ({"person": "who"}, "no column 'who'"),
        ({"random_state": -1}, "random_state"),
        ({"levels": {"region": "north"}}, "list of levels"),
        ({"bounds": {"educ": (3, 1)}}, "low < high"),
        ({"decimal": ";"}, "decimal cannot be"),
        ({"persons": "id"}, "no option 'persons'"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Analysis(**{"table": panel(30), "epsilon": 1} | arguments)


def test_the_number_of_persons_is_public_and_sets_delta():
    table = panel(2000).astype({"id": object})
    table.loc[table.id == 7, "id"] = None
    table.loc[table.id == 8, "id"] = "Grand total"
    table.loc[(table.id == 9) & (table.year == 2001), "id"] = "9"
    with pytest.warns(DataWarning, match="no identifier"):
        analysis = Analysis(table, epsilon=3, person="id", random_state=0)
    assert analysis.delta == 1 / 1998**2
    assert "any one of 1,998 persons" in str(analysis.ols("wage ~ educ").summary())


@pytest.mark.parametrize("method", ["ols", "rlm"])
@pytest.mark.parametrize("attack", ["rows", "weight"])
def test_one_wild_person_or_weight_hardly_moves_the_fit(method, attack):
    table = panel(3000)
    wild = table[:1].assign(id=-1, educ=20, wage=1e-9, w=1e30 if attack == "weight" else 1)
    attacked = pd.concat([table, *[wild.loc[[0] * (5000 if attack == "rows" else 1)]]])
    analysis = Analysis(attacked, epsilon=3, person="id", random_state=0)
    model = getattr(analysis, method)("log(wage) ~ educ + exper", weights="w")
    clean = reference(table, "np.log(wage) ~ educ + exper", "id", "w")
    assert abs(model.params["educ"] - clean.params["educ"]) < 3 * clean.bse["educ"]
    assert model.bse["educ"] < 3 * clean.bse["educ"]


@pytest.mark.parametrize("person", [None, "id"])
def test_a_true_null_is_rejected_about_one_time_in_twenty(person):
    single, joint = [], []
    for seed in range(120):
        table = panel(4000, seed)
        table = table if person else table.drop_duplicates("id")
        analysis = Analysis(table, epsilon=1, person=person, random_state=seed)
        model = analysis.ols("log(wage) ~ educ + female + C(cohort)")
        nulls = ["C(cohort)[T.2]", "C(cohort)[T.3]"]
        single += [model.pvalues[term] < 0.05 for term in nulls]
        joint.append(model.wald_test(nulls).pvalue < 0.05)
    assert 0.015 < np.mean(single) < 0.09
    assert np.mean(joint) < 0.1


def test_noise_is_a_larger_part_of_the_variance_at_a_smaller_budget():
    small, large = (
        Analysis(panel(), epsilon=epsilon, random_state=0).ols("log(wage) ~ educ").noise_share
        for epsilon in (0.3, 30)
    )
    assert small["educ"] > 0.3 > 0.05 > large["educ"]


class Shipped(InMemory):
    """Parts as a cluster has them: every function and every answer is pickled."""

    def map(self, change):
        return Shipped(list(map(pickle.loads(pickle.dumps(change)), self.parts)))

    def gather(self, summarise):
        answers = super().gather(pickle.loads(pickle.dumps(summarise)))
        return pickle.loads(pickle.dumps(answers))

    def total(self, summarise):
        return super().total(pickle.loads(pickle.dumps(summarise)))


@pytest.mark.parametrize("person", [None, "id"])
@pytest.mark.parametrize("model", [{"target": "wage"}, {"formula": parse(MAIN)}])
def test_a_table_in_three_parts_gives_the_same_model_and_notes(model, person, monkeypatch):
    table = panel(1500).astype({"educ": object})
    table.loc[::500, "educ"], table.loc[::700, "wage"] = "refused", 0
    options = Spec(**model, person=person, weights="w", contamination=0)

    def fit(frames):
        parts = Shipped([open_parts(frame, options.reading).parts[0] for frame in frames])
        monkeypatch.setattr("dprobgd.queries.private_table.open_parts", lambda *_, **__: parts)
        private = PrivateTable(None, options, BudgetTerms(5, 1e-6, None), seed=0)
        return fitting.fit(private, options, 1.0)[0], private.take_notes()

    (whole, notes), (split, split_notes) = (
        fit([table]),
        fit(p for _, p in table.groupby(table.id % 3)),
    )
    assert (split.features, split_notes) == (whole.features, notes)
    assert "such as 'refused'" in " ".join(notes)
    np.testing.assert_allclose(split.coef_, whole.coef_, rtol=1e-6)
    np.testing.assert_allclose(split.estimate.errors, whole.estimate.errors, rtol=1e-6)


def test_the_votes_take_no_more_passes_for_more_columns():
    rng = np.random.default_rng(0)
    cells = {"point": ["1.5", "2.25"], "comma": ["1,5", "2,25"], "word": ["a", "b", "c"]}

    def passes(copies):
        names = {f"{kind}{copy}": kind for kind in cells for copy in range(copies)}
        frame = pd.DataFrame({name: rng.choice(cells[kind], 5000) for name, kind in names.items()})
        (table,), reads = open_parts(frame, ReadOptions()).parts, []
        paid = paid_for(Table.of(OnDemand([lambda: reads.append(1) or table])), 5)
        features = Schema(paid.outline, Declared()).infer(paid, list(names))
        assert [f.mark or len(f.levels) for f in features[::copies]] == [".", ",", 3]
        return len(reads)

    assert passes(1) == passes(4) <= 6


def test_a_file_gives_the_same_model_as_its_frame(tmp_path):
    panel().to_csv(tmp_path / "t.csv", index=False, sep=";", decimal=",")
    from_file, from_frame = (exact(table, MAIN, "id") for table in (tmp_path / "t.csv", panel()))
    assert (abs(from_file.params - from_frame.params) < 0.02 * from_frame.bse).all()


def test_messages_name_keywords_and_not_flags(tmp_path):
    (tmp_path / "t").write_text("x;y\n" + "1,234;5\n" * 500)
    with pytest.raises(InputError, match=r"pass decimal='\.' or decimal=','"):
        Analysis(tmp_path / "t", epsilon=10).ols("y ~ x")
    with pytest.raises(NoEstimateError, match="declare public levels with levels="):
        Analysis(panel(5), epsilon=1, random_state=0).ols("wage ~ C(region)")


def test_the_names_are_public():
    assert {"Analysis", "compare"} <= set(dir(dprobgd))
