"""The corpus's rule, its reference fits, and its measures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dprobgd import plan
from dprobgd.baselines.formula import FormulaRegressor
from dprobgd.experiments import load_results
from dprobgd.experiments.auditing.persons import audit_persons
from dprobgd.experiments.data.corpus import regression
from dprobgd.experiments.data.corpus_draws import CorpusDraws
from dprobgd.experiments.data.designs import DesignDraws
from dprobgd.experiments.data.references import glm, two_stage
from dprobgd.experiments.studies.corpus import CLAIMS, TABLES, measures
from tests.helpers import run
from tests.tables import applied


def test_the_rule_depends_on_its_seed_alone():
    drawn = [regression(0, number) for number in (2, 3, 50)]
    regression.cache_clear()
    assert [regression(0, number) for number in (2, 3, 50)] == drawn
    assert drawn[0].source == drawn[2].source != drawn[1].source
    assert regression(7, 2) != drawn[0]


@pytest.mark.parametrize("variant", ["plain", "unequal_weights", "no_intercept"])
def test_the_truth_is_that_of_statsmodels(variant):
    source = CorpusDraws(rule_seed=0, number=2, variant=variant, n=30_000)
    table = source.load()
    model = source.facts(table)["model"]
    frame = pd.DataFrame(table, columns=[*(f"x{j}" for j in range(table.shape[1] - 2)), "w", "y"])
    fit = smf.wls(model["formula"], frame, weights=frame.w).fit(cov_type="HC0")
    names = [name.replace("]", ".0]") for name in model["terms"]]
    reference = source.split(table, 0, 0).reference
    np.testing.assert_allclose(reference.truth, fit.params[names], rtol=1e-6)
    np.testing.assert_allclose(reference.errors, fit.bse[names], rtol=1e-6)


def test_the_truth_of_a_design_is_that_of_statsmodels():
    source = DesignDraws(name="star", placebo=False)
    table = source.load()
    sample, names = source.split(table, 0, 0), source.facts(table)["model"]["columns"]
    frame = pd.DataFrame(sample.X, columns=names).assign(y=sample.y)
    fit = smf.ols("y ~ small + totexpk", frame).fit(
        cov_type="cluster", cov_kwds={"groups": frame.schidkn}
    )
    np.testing.assert_allclose(sample.reference.estimates, fit.params[1:])
    np.testing.assert_allclose(sample.reference.errors, fit.bse[1:], rtol=1e-3)


def test_the_reference_absorbs_two_effects_and_agrees_on_an_instrument():
    table = applied(150)
    X, instruments, y, *effects = (table[c].to_numpy() for c in (["d"], ["z"], "y", "id", "year"))
    y_on_z, d_on_z = (smf.ols(f"{n} ~ z + C(id) + C(year)", table).fit().params["z"] for n in "yd")
    assert two_stage(X, instruments, y, effects, None)[0] == pytest.approx([y_on_z / d_on_z])


def test_a_reference_logit_keeps_its_errors_where_a_probability_rounds_to_0():
    table = applied(300)
    table.loc[0, ["x", "b"]] = -1e4, 0
    theirs = smf.logit("b ~ x", table[1:]).fit(disp=0, cov_type="HC0")
    found = glm("logit", table[["x"]].to_numpy(), table.b.to_numpy())
    np.testing.assert_allclose(np.ravel(found), [theirs.params["x"], theirs.bse["x"]], rtol=1e-4)


def test_the_harness_predicts_with_the_fitted_formula():
    source = CorpusDraws(rule_seed=0, number=2, variant="logit", n=5000)
    table = source.load()
    sample = source.split(table, 0, 0)
    model = FormulaRegressor(1e4, None, source.facts(table)["model"], random_state=0).fit(
        sample.X, sample.y
    )
    assert model.predict(sample.X).mean() == pytest.approx(sample.y.mean(), abs=1e-3)


def test_the_measures_by_hand():
    def fit(dataset, errors, widths, cautions):
        known = {"reference_errors": "0 0", "slope_truths": "3 -1", "status": "ok"}
        ours = {"slope_errors": errors, "slope_widths": widths, "slope_cautions": cautions}
        return {"dataset": dataset} | known | ours

    trials = [fit("a", "0 12", "2 2", "0 0"), fit("b", "60 0", "8 8", "1 0")]
    found = measures(pd.DataFrame([*trials, {"dataset": "c", "status": "no_estimate"}]))
    expected = {
        "coverage": 0.5,
        "width": (2 * 8 * 20) ** (1 / 3),
        "lost": 1 / 3,
        "flagged": 0.5,
        "far off": 1 / 3,
        "same sign": 0.75,
        "same significance": 0.5,
    }
    assert {name: found[name].value.iloc[0] for name in expected} == pytest.approx(expected)


def test_the_plan_is_scored_by_hand():
    width = plan(rows=4000, terms=2, epsilon=3, delta=1e-8, share=0.5).width
    known = {"sweeps": "corpus", "n": 4000, "epsilon": 3.0, "delta": 1e-8, "status": "ok"}
    known |= dict.fromkeys(["slope_errors", "reference_errors", "slope_cautions"], "0 0")
    known |= {"slope_truths": "1 1", "params": '{"share": 0.5}'}
    fits = [{"dataset": str(f), "slope_widths": f"{f * width} " * 2} for f in (0.8, 1.25, 8)]
    fits.append({"dataset": "none", "status": "no_estimate"})
    trials = pd.DataFrame([known | fit for fit in fits])
    (row,) = TABLES[-1].make(trials).to_numpy().tolist()
    assert row[2:] == pytest.approx([2, 0.5, 0.5])
    assert CLAIMS[-1].test(trials).summary.startswith("50.0%")


def test_a_trial_fits_the_formula_through_analysis(tmp_path):
    settings = ["data.number=2", "data.variant=zero_weights", "privacy.epsilon=1e4", "repeats=1"]
    run(tmp_path, "algo=analysis", "data=corpus", "output_dir=out", *settings)
    (trial,) = load_results(tmp_path / "out").itertuples()
    ours, theirs = (
        np.array(text.split(), float) for text in (trial.slope_errors, trial.reference_errors)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.1)


@pytest.mark.filterwarnings("ignore")
def test_the_game_with_persons_sees_a_fit_with_no_noise():
    assert audit_persons(1e6, 1e-3, 160)["lower bound"] > 0.5
