"""The models in `saved` were written by releases, and must open for good."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

from dprobgd import Analysis, compare, load_model
from dprobgd.errors import InputError
from dprobgd.results.model_file import to_json
from tests.helpers import SAVED

pytestmark = pytest.mark.filterwarnings("ignore::dprobgd.DataWarning")


@pytest.mark.parametrize("name", ["model_v1.json", "model_v1_categories.json"])
def test_format_1_opens_whole_and_is_saved_in_the_latest_format(tmp_path, name):
    old, model = json.loads((SAVED / name).read_text()), load_model(SAVED / name)
    assert "NOT FOR RELEASE" in str(model.summary())
    new = json.loads(to_json(model))
    assert (old.pop("format_version"), new["format_version"]) == (1, 4)
    for before, after in zip(old.pop("features"), new["features"], strict=True):
        assert before.items() <= after.items()
    for term, ends in old.pop("intervals").items():
        assert new["intervals"][term] == pytest.approx(ends, rel=1e-12)
    assert {key: new[key] for key in old} == old
    (tmp_path / name).write_text(to_json(model))
    assert to_json(load_model(tmp_path / name)) == to_json(model)


@pytest.mark.parametrize("pickled", [False, True])
def test_old_models_predict_as_they_did(pickled):
    model = load_model(SAVED / "model_v1_categories.json")
    if pickled:
        text, model = to_json(model), pickle.loads((SAVED / "model_v1.pickle").read_bytes())
        assert to_json(model) == text
    path = SAVED / "model_v1_predictions.csv"
    frame = pd.read_csv(path)
    for rows in (path, frame):
        np.testing.assert_allclose(model.predict(rows), frame.prediction, rtol=1e-12)


def test_format_1_asks_for_a_decimal_mark_that_new_rows_do_not_show(tmp_path):
    (tmp_path / "t").write_text("age;schooling;union;region\n1,234;9;no;west\n")
    with pytest.raises(InputError, match=r"'age'.*decimal="):
        load_model(SAVED / "model_v1.json").predict(tmp_path / "t")


@pytest.mark.parametrize("value", [None, -1, 1e999, "", "rot13", [], [[]], {}, True])
def test_any_wrong_value_in_a_model_file_is_refused_or_harmless(tmp_path, value):
    text, refusals = to_json(load_model(SAVED / "model_v1_categories.json")), 0
    parts = [
        lambda d: d,
        lambda d: d["reading"],
        *[lambda d, i=i: d["features"][i] for i in (0, 3)],
    ]
    for part in parts:
        for key in part(json.loads(text)):
            part(document := json.loads(text))[key] = value
            (tmp_path / "m.json").write_text(json.dumps(document))
            try:
                predictions = load_model(tmp_path / "m.json").predict(
                    SAVED / "model_v1_predictions.csv"
                )
            except InputError:
                refusals += 1
            else:
                assert len(predictions) == 12
    assert refusals


def test_format_2_opens_whole():
    old, model = (
        json.loads((SAVED / "model_v2.json").read_text()),
        load_model(SAVED / "model_v2.json"),
    )
    new, rows = json.loads(to_json(model)), pd.read_csv(SAVED / "predictions_1ebfc79.csv")
    assert old.pop("format_version") == 2
    assert old.pop("reading").items() <= new["reading"].items()
    for before, after in zip(old.pop("features"), new["features"], strict=True):
        assert before.items() <= after.items()
    for term, ends in old.pop("intervals").items():
        assert new["intervals"][term] == pytest.approx(ends, rel=1e-12)
    assert {key: new[key] for key in old} == old
    np.testing.assert_allclose(model.predict(rows), rows.file, rtol=1e-12)
    assert "clustered by id" in str(model.summary())


def test_what_1ebfc79_pickled_still_predicts_and_prints():
    saved = pickle.loads((SAVED / "models_1ebfc79.pickle").read_bytes())
    rows = pd.read_csv(SAVED / "predictions_1ebfc79.csv")
    for name in ("formula", "robust", "columns", "regressor"):
        given = rows[["educ", "exper"]].to_numpy(float) if name == "regressor" else rows
        for model in (saved[name], pickle.loads(pickle.dumps(saved[name]))):
            np.testing.assert_allclose(model.predict(given), rows[name], rtol=1e-12)
            assert "NOT FOR RELEASE" in str(model.summary())
    assert saved["formula"].wald_test("educ = 0").statistic == pytest.approx(
        saved["test"].statistic
    )
    for table in (saved["comparison"], compare([saved["formula"], saved["robust"]])):
        assert f"{saved['formula'].params['educ']:.2f}"[:-1] in table.to_text()


THIRD_RELEASE = SAVED / "30c93cd"
EXPECTED = json.loads((THIRD_RELEASE / "expected.json").read_bytes())
MODELS = sorted(name for name in EXPECTED if (THIRD_RELEASE / f"{name}.json").exists())


@pytest.fixture(scope="module")
def pickled_by_30c93cd():
    return pickle.loads((THIRD_RELEASE / "objects.pickle").read_bytes())


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_model_of_30c93cd_opens_whole(name, pickled_by_30c93cd):
    file, rows = THIRD_RELEASE / f"{name}.json", pd.read_csv(THIRD_RELEASE / "rows.csv")
    for model in (load_model(file), pickled_by_30c93cd[name]):
        np.testing.assert_allclose(model.conf_int(), EXPECTED[name]["intervals"], rtol=1e-12)
        if EXPECTED[name]["predictions"] is not None:
            np.testing.assert_allclose(
                model.predict(rows), EXPECTED[name]["predictions"], rtol=1e-12
            )
        assert "NOT FOR RELEASE" in str(model.summary())
        assert json.loads(file.read_bytes()).keys() <= json.loads(to_json(model)).keys()


def test_the_other_objects_of_30c93cd_open(pickled_by_30c93cd):
    saved, rows = pickled_by_30c93cd, pd.read_csv(THIRD_RELEASE / "rows.csv")
    for name in ("regressor", "robgd"):
        predictions = saved[name].predict(rows[["x", "d"]].to_numpy())
        np.testing.assert_allclose(predictions, EXPECTED[name]["predictions"], rtol=1e-12)
        assert saved[name].get_params()["epsilon"] == 30
    description = load_model(THIRD_RELEASE / "description.json")
    pd.testing.assert_frame_equal(description.to_frame(), saved["description"].to_frame())
    assert f"{saved['ols'].params['x']:.2f}"[:-1] in saved["comparison"].to_text()
    assert saved["test"].statistic == pytest.approx(saved["ols"].wald_test("x = 0").statistic)
    assert str(saved["margins"]) == str(saved["logit"].get_margeff())
    assert saved["plan"].width > 1


def test_the_budget_file_of_30c93cd_keeps_its_charges(tmp_path):
    path = shutil.copy(THIRD_RELEASE / "budget.json", tmp_path)
    analysis = Analysis(THIRD_RELEASE / "rows.csv", budget=path)
    assert (analysis.epsilon, analysis.remaining) == (3, EXPECTED["remaining"])
    assert "y ~ x + region" in analysis.statement()
