"""Results as they are shown and saved."""

import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from dprobgd import Analysis, UtilityWarning, compare, load_model
from dprobgd.errors import InputError
from tests.tables import panel

ODD = r"<b>a|b & $c_$ \input{x} 5%"
FORMS = ("to_text", "to_markdown", "to_latex", "to_html")


@pytest.fixture(scope="module")
def models():
    table = panel().rename(columns={"exper": ODD})
    analysis = Analysis(table, epsilon=9, person="id", random_state=0)
    return [
        analysis.ols("log(wage) ~ educ + C(region)", share=0.6),
        analysis.ols(f"log(wage) ~ educ + `{ODD}`", share=0.4, weights="w"),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_has_the_estimates_and_the_guarantee(models, form):
    text = getattr(compare(models), form)()
    for part in ("NOT FOR RELEASE", "= 9,", "1,500 persons", "all models together", "clustered"):
        assert part in text
    line = next(line for line in text.splitlines() if "educ" in line)
    shown = [float(number) for number in re.findall(r"0\.\d+", line)]
    assert shown == pytest.approx([model.params["educ"] for model in models], abs=1e-4)


@pytest.mark.parametrize("show", [compare, lambda models: models[1].summary()])
def test_names_stay_text(models, show):
    shown = show(models)
    assert ODD in shown.to_text() == str(shown)
    page = ElementTree.fromstring(shown._repr_html_())
    assert ODD in [cell.text for cell in page.iter("th")]
    assert not list(page.iter("b"))
    rows = [line for line in shown.to_markdown().splitlines() if line.startswith("|")]
    assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert r"\<b\>a\|b \& \$c\_\$ \\input{x} 5%" in shown.to_markdown()
    assert r"a\textbar{}b \& \$c\_\$ \textbackslash{}input\{x\} 5\%" in shown.to_latex()
    assert r"\input" not in shown.to_latex()


def test_separate_budgets_are_not_passed_off_as_one(models):
    other = Analysis(panel(), epsilon=9, person="id").ols("wage ~ educ")
    text = str(compare({"main": models[0], "check": models[1], "other": other}))
    for part in ("privacy of main, check:", "privacy of other:", "add up"):
        assert part in text


@pytest.mark.parametrize("given", [[], [1], None, "model"])
def test_only_fitted_formulas_are_compared(given):
    with pytest.raises(InputError, match="list of models"):
        compare(given)


def test_a_model_is_saved_and_loaded_whole(models, tmp_path):
    for model in models:
        model.save(tmp_path / "m.json")
        for loaded in (load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
            assert loaded._repr_html_() == model._repr_html_()
            pd.testing.assert_frame_equal(loaded.cov_params(), model.cov_params())
            assert str(compare([loaded, *models])) == str(compare([model, *models]))


def test_a_dict_is_predicted_and_no_rows_are_kept(models):
    model = models[0]
    wanted = model.params @ [1, 12, 0, 1]
    assert model.predict({"educ": 12, "region": "west"}).tolist() == pytest.approx([wanted])
    with pytest.raises(InputError, match="keeps none"):
        model.predict()


@pytest.mark.parametrize(
    ("hypothesis", "cause"),
    [
        ("edu = 0", "did you mean 'educ'"),
        ("educ * educ = 0", "not a linear"),
        ("", "text such as"),
        ("educ - educ = 1", "involve a term"),
        (np.eye(2), "4 columns"),
        ((np.eye(4), [1, 2]), "4 columns"),
    ],
)
def test_a_bad_hypothesis_is_named(models, hypothesis, cause):
    with pytest.raises(InputError, match=cause):
        models[0].wald_test(hypothesis)


def test_a_term_with_no_interval_spoils_no_other():
    with pytest.warns(UtilityWarning, match="Dropped 'zero'"):
        model = Analysis(panel().assign(zero=0), epsilon=5, random_state=0).ols(
            "wage ~ educ + zero"
        )
    assert (model.bse["zero"], model.pvalues["zero"]) == (np.inf, 1)
    assert model.wald_test("educ").statistic == pytest.approx(model.tvalues["educ"] ** 2)
    with pytest.raises(InputError, match="no interval"):
        model.wald_test("educ, zero")
    assert "(n/a)" in str(compare([model]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_tutorial_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/tutorials/wages.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block.replace("epsilon=3", "epsilon=3, random_state=0"), names)
    assert names["analysis"].remaining == 0
    assert names["main"].params["grade"] == pytest.approx(0.065, abs=0.015)
    assert "4,711 persons" in (tmp_path / "table.tex").read_text(encoding="utf-8")
