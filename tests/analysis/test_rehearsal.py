"""`epsilon=math.inf`: no privacy, any number of rows, and a mark on all that it shows."""

import json
import math
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

from dprobgd import Analysis, DPRobGD, DPRobustRegressor, compare, load_model
from dprobgd.cli.main import main
from dprobgd.errors import InputError
from dprobgd.privacy.ledger import REHEARSAL_NOTICE
from tests.helpers import SAVED, line
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied(100)


@pytest.mark.parametrize("person", [None, "id"])
@pytest.mark.parametrize("rows", [12, 300])
def test_it_gives_the_numbers_of_statsmodels_at_any_share(rows, person):
    table = TABLE.sample(rows, random_state=0)
    table.loc[table.index[0], "g"] = "lone"
    ours = Analysis(table, math.inf, person=person).ols("y ~ x + C(g)", share=1e-6)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": table.id}} if person else {}
    theirs = smf.ols("y ~ x + C(g)", table).fit(**{"cov_type": "HC0"} | errors)
    assert set(ours.params.index) == set(theirs.params.index)
    assert ((ours.params - theirs.params) / theirs.bse).abs().max() < 0.02
    assert ours.bse["x"] == pytest.approx(theirs.bse["x"], rel=0.01)


@pytest.mark.parametrize("person", [None, "id"])
@pytest.mark.parametrize("rows", [1, 2, 3, 6])
def test_a_script_runs_on_very_few_rows(rows, person):
    table = TABLE.drop_duplicates("id")[:rows].assign(b=np.arange(rows) % 2, c=np.arange(rows))
    analysis = Analysis(table, math.inf, person=person)
    models = [
        analysis.ols("y ~ x + z + g", share=0.1, weights="w"),
        analysis.rlm("y ~ x", share=0.1),
        analysis.ols("y ~ x + [d ~ z]", share=0.1),
    ]
    if rows > 1:
        models += [analysis.ols("y ~ x | g", share=0.1)]
        models += [analysis.logit("b ~ x", share=0.1), analysis.poisson("c ~ x", share=0.1)]
    assert "NOT FOR RELEASE" in str(compare(models))
    assert analysis.describe(["y", "g"]).to_frame().estimate[0] == pytest.approx(rows, abs=0.01)
    assert rows > 3 or set(models[0].cautions) == {"too few rows"}
    with pytest.raises(InputError, match="spent"):
        analysis.ols("y ~ x")


def test_a_panel_of_three_persons_has_all_its_years():
    table = TABLE[TABLE.id < 3]
    ours = Analysis(table, math.inf, person="id").ols("y ~ x | id + year")
    theirs = smf.ols("y ~ x + C(id) + C(year)", table).fit()
    assert ours.params["x"] == pytest.approx(theirs.params["x"], abs=0.02 * theirs.bse["x"])


def test_it_is_marked_wherever_it_shows(tmp_path):
    analysis = Analysis(TABLE, math.inf)
    model, table = analysis.ols("y ~ x", share=0.5), analysis.describe("y", share=0.25)
    shown = [analysis, analysis.statement(), analysis.plan("y ~ x"), model.privacy_]
    for result in (model, table):
        result.save(path := tmp_path / "saved.json")
        document = json.loads(path.read_text(), parse_constant=pytest.fail)
        loaded = load_model(path)
        assert (loaded.privacy_, loaded.privacy_.epsilon) == (result.privacy_, math.inf)
        shown += [result, document["notice"], loaded, pickle.loads(pickle.dumps(result))]
    shown += [model.summary().to_html(), table.to_html()]
    assert [each for each in shown if REHEARSAL_NOTICE not in str(each)] == []
    assert model.privacy_.seeded
    assert "satisfy" not in analysis.statement()


def test_it_leaves_a_budget_file_alone(tmp_path):
    (path := tmp_path / "b.json").write_bytes(saved := (SAVED / "budget_v1.json").read_bytes())
    for budget in (path, tmp_path / "new.json"):
        analysis = Analysis(TABLE, math.inf, budget=budget)
        with pytest.raises(InputError, match="no real budget was touched"):
            analysis.ols("y ~ C(g, Treatment('z'))", share=0.1)
        assert analysis.ols("y ~ x", share=0.75).share == 0.75
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], saved)


def test_the_command_rehearses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE[["y", "x", "g"]][:9].to_csv("t.csv", index=False)
    paid = ["--epsilon=inf", "--budget=b.json", "--share=0.1"]
    for command in (["fit", "--target=y", "--output=m.json"], ["describe", "--columns=y"]):
        assert main([*command, "t.csv", *paid]) == 0
        out, err = capsys.readouterr()
        assert REHEARSAL_NOTICE in out
        assert "Private" not in out
        assert "neither read nor charged" in err
    assert main(["predict", "m.json", "t.csv"]) == 0
    assert REHEARSAL_NOTICE in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"t.csv", "m.json"}


def test_the_regressor_rehearses_and_the_paper_s_method_does_not():
    X, y = line(6)
    model = DPRobustRegressor(epsilon=math.inf, contamination=0).fit(X, y)
    exact = np.linalg.lstsq(np.column_stack([X, np.ones(6)]), y)[0]
    np.testing.assert_allclose([*model.coef_, model.intercept_], exact, atol=0.01)
    assert REHEARSAL_NOTICE in str(model.summary())
    with pytest.raises(InputError, match="epsilon"):
        DPRobGD(epsilon=math.inf).fit(X, y)


@pytest.mark.parametrize("epsilon", [-math.inf, "inf", 1e300])
def test_only_infinity_is_a_rehearsal(epsilon):
    with pytest.raises(InputError, match="epsilon must"):
        Analysis(TABLE, epsilon)
