"""Summary statistics."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dprobgd import Analysis, UtilityWarning, load_model
from dprobgd.errors import InputError
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied().assign(skewed=lambda t: np.exp(1.5 * t.z), gaps=lambda t: t.x.mask(t.z > 1))


def described(variables, epsilon=1e6, table=TABLE, person=None, seed=0, **options):
    found = Analysis(table, epsilon, person=person, random_state=seed).describe(
        variables, **options
    )
    return found.to_frame().set_index(["variable", "group", "statistic"])


@pytest.mark.parametrize("person", [None, "id"])
@pytest.mark.parametrize("name", ["y", "skewed", "gaps", "c", "b"])
def test_a_number_is_described_as_by_pandas(name, person):
    ours = described([name], person=person, by="g").loc[name]
    theirs = TABLE.groupby("g")[name].describe().drop(columns=["min", "max"]).stack()
    if name == "b":
        theirs = (
            TABLE.groupby("g").b.agg(count="count", mean="mean", std="std", share="mean").stack()
        )
    assert len(ours) == len(theirs)
    gaps = (ours.estimate - theirs[ours.index].to_numpy()).abs()
    assert (gaps <= 0.25 * ours.std_error + 1e-9).all()


@pytest.mark.parametrize(("person", "weights"), [(None, None), ("id", None), ("id", "w")])
def test_errors_of_means_and_shares_are_those_of_a_regression(person, weights):
    ours = described(["x", "g"], person=person, weights=weights, subset="z > 0").droplevel("group")
    rows = TABLE[TABLE.z > 0].assign(is_b=lambda t: (t.g == "b") * 1)
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": rows.id}} if person else {"cov_type": "HC0"}
    )
    for key, name in ((("x", "mean"), "x"), (("g", "share of b"), "is_b")):
        theirs = smf.wls(f"{name} ~ 1", rows, weights=rows.w if weights else 1.0).fit(**errors)
        assert ours.estimate[key] == pytest.approx(
            theirs.params.iloc[0], abs=0.02 * theirs.bse.iloc[0]
        )
        assert ours.std_error[key] == pytest.approx(theirs.bse.iloc[0], rel=0.02)
    assert ours.estimate["g", "count"] == len(rows)


@pytest.mark.parametrize("person", [None, "id"])
def test_the_total_and_the_difference_are_those_of_regressions(person):
    found = Analysis(TABLE, np.inf, person=person).describe(["y", "b", "g"], by="v")
    ours = found.to_frame(totals=True).set_index(["variable", "group", "statistic"])
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": TABLE.id}} if person else {"cov_type": "HC0"}
    )
    for name, statistic in (("y", "mean"), ("b", "share")):
        for group, terms in (("total", "1"), ("difference", "v")):
            theirs = smf.ols(f"{name} ~ {terms}", TABLE).fit(**errors)
            expected = theirs.params.iloc[-1], theirs.bse.iloc[-1]
            np.testing.assert_allclose(ours.loc[name, group, statistic], expected, rtol=2e-3)
    shares = (TABLE.g == "b").groupby(TABLE.v).mean()
    assert ours.estimate["g", "difference", "share of b"] == pytest.approx(
        shares[1] - shares[0], abs=1e-6
    )
    assert ours.estimate["y", "total", "count"] == len(TABLE)
    assert set(found.to_frame().group) == {"0", "1"} and len(found.cautions) == len(
        found.to_frame()
    )
    assert "total" in str(found) and "that of 1 less that of 0" in str(found)


@pytest.mark.parametrize("epsilon", [0.3, 3])
def test_shares_add_up_to_one(epsilon):
    table = TABLE.assign(g=TABLE.g.mask(TABLE.z > 1.5, TABLE.index.astype(str) + "x"))
    shares = described("g", epsilon, table, by="v").query("statistic != 'count'").estimate
    np.testing.assert_allclose(shares.groupby("group").sum(), 1)
    assert "share of (other)" in shares["g", "0"]


def test_the_error_of_a_median_is_that_of_theory():
    error = described("z").std_error["z", "all", "50%"]
    assert error == pytest.approx((np.pi / 2 / len(TABLE)) ** 0.5, rel=0.2)


@pytest.mark.parametrize("person", [None, "id"])
def test_errors_cover_the_noise(person):
    truth = described(["x", "g", "b"], by="v", person=person).estimate
    found = pd.concat(
        [described(["x", "g", "b"], 3, by="v", person=person, seed=seed) for seed in range(12)]
    )
    covered = (found.estimate - truth[found.index]).abs() <= 2 * found.std_error
    assert covered.groupby("statistic").mean().min() > 0.85


def test_groups_cost_no_more_than_the_whole():
    whole, by_group = (described("x", 3, by=by) for by in (None, "year"))
    assert by_group.std_error["x", "2001", "count"] < 1.1 * whole.std_error["x", "all", "count"]


def test_a_skewed_deviation_and_a_tiny_group_are_marked():
    analysis = Analysis(TABLE, 3, random_state=0, levels={"g": [*"abcde", "none"]})
    with pytest.warns(UtilityWarning, match="may be far too low"):
        table = analysis.describe(["skewed"], by="g")
    frame = table.to_frame().assign(caution=table.cautions).set_index(["group", "statistic"])
    assert frame.caution["a", "std"]
    assert frame.estimate["none"].drop("count").isna().all()


def test_it_prints_and_is_saved_as_the_other_tables_are(tmp_path):
    table = TABLE.assign(**{"net <b>pay": TABLE.y})
    analysis = Analysis(table, 3, random_state=0)
    found = analysis.describe(["net <b>pay", "log(t)", "C(year)"], by="v", share=0.5)
    assert list(found.to_frame()) == ["variable", "group", "statistic", "estimate", "std_error"]
    assert analysis.remaining == 0.5
    assert "net &lt;b&gt;pay" in found.to_html()
    assert all(
        "share of 2003" in text for text in (repr(found), found.to_latex(), found.to_markdown())
    )
    found.save(tmp_path / "table.json")
    assert repr(load_model(tmp_path / "table.json")) == repr(found)


@pytest.mark.parametrize(
    ("variables", "by", "cause"),
    [
        ([], None, "at least one"),
        (["wage"], None, "wage"),
        ("x", "sate", "state"),
        ("x", "id", "persons"),
        ("scale(x)", None, "other rows"),
    ],
)
def test_refusals_cost_nothing(variables, by, cause):
    analysis = Analysis(TABLE, 1, person="id")
    with pytest.raises(InputError, match=cause):
        analysis.describe(variables, by=by)
    assert analysis.remaining == 1


@pytest.mark.parametrize(("share", "sizes"), [(0.02, 1), (0.1, 1), (0.2, TABLE.t * 1000)])
def test_a_variable_that_is_mostly_zero(share, sizes):
    table = TABLE.assign(rare=(TABLE.noise < TABLE.noise.quantile(share)) * sizes)
    for seed in range(3):
        found = described("rare", 3, table, seed=seed).estimate["rare", "all"]
        np.testing.assert_allclose(
            found[["mean", "std"]], table.rare.agg(["mean", "std"]), rtol=0.15
        )


def test_gross_outliers_do_not_make_a_quartile_look_exact():
    table = TABLE.assign(x=TABLE.x.mask(TABLE.noise > 1.6, 2000))
    found = described("x", 3, table).loc["x", "all"].loc[["25%", "50%", "75%"]]
    gaps = found.estimate - table.x.quantile([0.25, 0.5, 0.75]).to_numpy()
    assert (gaps.abs() < 3 * found.std_error).all()


def test_a_huge_table_of_declared_levels_is_refused_before_any_charge():
    levels = {name: [str(level) for level in range(900)] for name in "ab"}
    analysis = Analysis(pd.DataFrame({"a": ["1", "2"] * 50, "b": "3"}), 1, levels=levels)
    with pytest.raises(ValueError, match="810,000 shares"):
        analysis.describe("a", by="b")
    assert analysis.remaining == 1
