"""The coefficient plot."""

import pickle
import re
from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from dprobgd import Analysis, compare, load_model
from dprobgd.errors import InputError
from dprobgd.results.plots import picture_of, plot_of
from dprobgd.results.selection import Selection
from dprobgd.text import printable
from tests.helpers import ROOT
from tests.tables import panel

SAVED = ROOT / "tests/saved"
SLOPES = ["educ", "female", "C(region)[T.south]", "C(region)[T.west]"]


@pytest.fixture(autouse=True)
def no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def models():
    analysis = Analysis(panel().drop(columns="id"), epsilon=9, random_state=0)
    return [
        analysis.ols("log(wage) ~ educ + female + C(region)", share=0.5),
        analysis.ols("log(wage) ~ exper + educ", share=0.5),
    ]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def words(ax):
    return " ".join(" ".join(text.get_text() for text in ax.findobj(Text)).split())


def drawn(ax, length):
    """The points, which have one value, or the intervals, which have two."""
    lines = (line for line in ax.lines if line.get_transform() is ax.transData)
    return [line for line in lines if len(line.get_xdata()) == length]


def changed(model, errors, cautions):
    result, terms = model.estimate, [*model.estimate.names, "Intercept"]
    new = np.array([errors.get(t, own) for t, own in zip(terms, result.errors, strict=True)])
    reasons = [cautions.get(term, "") for term in terms]
    return replace(model, estimate=replace(result, errors=new, cautions=reasons))


def test_estimates_lie_at_their_values_on_one_axis(models):
    model = models[0]
    ax = model.plot(alpha=0.1)
    assert names(ax) == SLOPES
    points = np.array([line.get_xydata()[0] for line in drawn(ax, 1)])
    np.testing.assert_allclose(points, np.column_stack([model.params[SLOPES], range(4)]))
    ends = np.array([line.get_xdata() for line in drawn(ax, 2)])
    np.testing.assert_allclose(ends, model.conf_int(0.1).loc[SLOPES])
    assert ax.get_xlim()[0] < ends.min() < ends.max() < ax.get_xlim()[1]
    assert "90% confidence" in ax.get_xlabel()


def test_a_comparison_draws_each_model_in_the_rows_of_its_table(models):
    table = compare({"_a": models[0], "b": models[1]}, drop="region", rename={"educ": "School"})
    ax = Figure().add_subplot()
    assert table.plot(ax) is ax
    assert not plt.get_fignums()
    assert names(ax) == ["School", "female", "exper"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "b"]
    points = np.array([line.get_xydata()[0] for line in drawn(ax, 1)])
    values = [*models[0].params[["educ", "female"]], *models[1].params[["educ", "exper"]]]
    np.testing.assert_allclose(points, np.column_stack([values, [-0.2, 0.8, 0.2, 2.2]]))
    assert names(table.plot(keep=["exper", "educ"])) == ["exper", "School"]


def test_the_intercept_is_drawn_if_asked_for_or_alone(models):
    assert names(models[1].plot(intercept=True)) == ["Intercept", "exper", "educ"]
    assert names(models[1].plot(keep=["educ", "Intercept"])) == ["educ", "Intercept"]
    (point,) = drawn(models[1].plot(drop=["exper", "educ"]), 1)
    assert point.get_xdata()[0] == models[1].params["Intercept"]


def test_doubtful_terms_are_marked_and_do_not_squeeze_the_others(models):
    cautions = {"educ": "separation", "female": "collinear", SLOPES[2]: "high leverage"}
    ax = changed(models[0], {"educ": np.inf, "female": 1e3}, cautions).plot()
    assert [p.get_markerfacecolor() == "white" for p in drawn(ax, 1)] == [True, True, False]
    assert -0.1 < ax.get_xlim()[0] < ax.get_xlim()[1] < 0.3
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}
    for part in ("no interval†", "separation, collinear, high leverage", "runs off the axis"):
        assert part in words(ax)


def test_a_model_with_no_interval_at_all_is_drawn(models):
    model = changed(models[1], {"educ": np.inf, "exper": np.inf}, {})
    assert model.plot().get_xlim() == (-1, 1)
    assert picture_of(plot_of(model, Selection()), "pdf").startswith(b"%PDF")


@pytest.mark.parametrize("make", [lambda: None, lambda: Figure().add_subplot()])
def test_names_stay_text_and_nothing_is_cut_off(models, make):
    bad = r"$\bad{$"
    table = compare({bad: models[0], "b": models[1]}, rename={"educ": bad, "log(wage)": bad * 20})
    ax = table.plot(make())
    ax.figure.draw_without_rendering()
    assert bad in names(ax)
    for text in [*ax.texts, *ax.get_yticklabels(), *ax.get_legend().get_texts()]:
        assert all(
            ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners()
        )


def test_the_guarantee_is_shown_and_the_mark_only_where_it_is_due(models):
    result = models[0].estimate
    fit = replace(
        models[0], estimate=replace(result, privacy=replace(result.privacy, seeded=False))
    )
    for shown, is_marked in [
        (models[0], True),
        (fit, False),
        (compare([fit, models[1]]), True),
        (compare([fit]), False),
    ]:
        text = words(shown.plot(numbers=False))
        assert ("NOT FOR RELEASE" in text) == is_marked
        assert "= 9," in text
        assert f"{result.rows:,} rows" in text


def test_many_terms_do_not_overlap(models):
    many = [f"x{at}" for at in range(60)]
    result = replace(
        models[0].estimate, names=many, slopes=np.arange(60.0), errors=np.ones(61), cautions=None
    )
    ax = replace(models[0], estimate=result).plot(numbers=False)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 60
    assert all(upper.y0 > lower.y1 for upper, lower in pairwise(boxes))


@pytest.mark.parametrize("name", ["model_v1.json", "model_v1_categories.json", "model_v2.json"])
def test_stored_models_are_drawn(name):
    model = load_model(SAVED / name)
    ax = model.plot()
    assert names(ax) == list(map(printable, model.feature_names_))
    assert [point.get_xdata()[0] for point in drawn(ax, 1)] == model.coef_.tolist()


def test_a_comparison_keeps_its_plot_in_a_pickle_and_an_old_one_says_why_not(models):
    assert names(pickle.loads(pickle.dumps(compare(models, keep="educ"))).plot()) == ["educ"]
    with pytest.raises(InputError, match="call compare on them again"):
        pickle.loads((SAVED / "models_1ebfc79.pickle").read_bytes())["comparison"].plot()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"ax": "left"}, "matplotlib Axes"), ({"alpha": 95}, "alpha"), ({"keep": "edu"}, "'educ'")],
)
def test_bad_arguments_leave_no_figure(models, options, cause):
    with pytest.raises(InputError, match=cause):
        models[0].plot(**options)
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_guide_runs(tmp_path, monkeypatch):
    page = (ROOT / "docs/how-to/tables.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    found = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block.replace("epsilon=3", "epsilon=3, random_state=0"), found)
    assert names(found["ax"]) == ["Schooling", "Experience", "South"]
    assert {path.name for path in tmp_path.iterdir()} >= {"table.tex", "pooled.pdf"}
