"""The command's models, clusters, subsets and descriptions."""

import json

import numpy as np
import pytest

from dprobgd import Analysis, compare, load_model
from dprobgd.cli.main import main
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied()


@pytest.fixture
def command(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "t.csv", index=False)

    def command(name, *arguments, status=0):
        code = main([name, str(tmp_path / "t.csv"), *map(str, arguments)])
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return command


@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        ("logit", "b ~ x + g", {"cluster": "state", "subset": "year > 2001"}),
        ("poisson", "c ~ x", {"exposure": "t"}),
        (None, "y ~ x | school | d ~ z", {"cluster": "state"}),
    ],
)
def test_the_command_fits_what_the_library_does(command, tmp_path, method, formula, options):
    flags = [
        part
        for key, value in (options | {"model": method}).items()
        if value
        for part in (f"--{key}", value)
    ]
    command(
        "fit",
        "--formula",
        formula,
        "--epsilon",
        1e6,
        "--output",
        tmp_path / "m.json",
        "--plot",
        tmp_path / "p.png",
        *flags,
    )
    ours, wanted = (
        load_model(tmp_path / "m.json"),
        getattr(Analysis(TABLE, 1e6), method or "ols")(formula, **options),
    )
    np.testing.assert_allclose(ours.conf_int(), wanted.conf_int(), atol=0.01)
    np.testing.assert_allclose(
        ours.predict(tmp_path / "t.csv"), wanted.predict(TABLE), rtol=0.01, atol=0.01
    )


def test_a_target_takes_a_model_and_its_other_columns_are_no_terms(command):
    options = ["--model", "logit", "--cluster", "state", "--subset", "z > -1", "--columns", "x"]
    out, _ = command("fit", "--target", "b", "--epsilon", 10, "--json", *options)
    assert json.loads(out)["coefficients"] == pytest.approx({"x": 0.5}, abs=0.15)


def test_describe_shares_a_budget_file(command, tmp_path, capsys):
    budget = ["--budget", tmp_path / "b.json", "--share", 0.5, "--person", "id"]
    out, _ = command(
        "describe",
        "x,clip(y, 0, 700)",
        "g",
        "--by",
        "v",
        "--epsilon",
        30,
        *budget,
        "--output",
        tmp_path / "d.json",
    )
    assert out == f"{load_model(tmp_path / 'd.json')}\n"
    assert "clip(y, 0, 700)" in out
    command("fit", "--formula", "y ~ x | id", *budget)
    charges = json.loads((tmp_path / "b.json").read_text())["charges"]
    assert [charge["model"] for charge in charges] == [
        "describe: x, clip(y, 0, 700), g, by v",
        "ols: y ~ x | id",
    ]
    assert main(["predict", str(tmp_path / "d.json"), str(tmp_path / "t.csv")]) == 2
    assert "predicts nothing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            ["fit", "--formula", "b ~ x", "--model", "logit", "--contamination", 0.1],
            "for --model rlm",
        ),
        (["fit", "--formula", "y ~ x", "--exposure", "t"], "only a Poisson"),
        (["describe", "x", "--subset", "v", "--subset", "b"], "only once"),
        (["describe", "--by", "v", "x", "nothing"], "no column 'nothing'"),
        (["describe"], "name the columns"),
    ],
)
def test_options_that_do_not_go_together(command, arguments, cause):
    assert cause in command(*arguments, "--epsilon", 1, status=2).err


def test_a_model_fitted_with_target_has_all_results(command, tmp_path):
    common = ("--model", "logit", "--epsilon", "inf", "--output")
    command("fit", "--target", "b", "--columns", "x,z", *common, tmp_path / "target.json")
    command("fit", "--formula", "b ~ x + z", *common, tmp_path / "formula.json")
    by_target, by_formula = (
        load_model(tmp_path / f"{name}.json") for name in ("target", "formula")
    )
    for name in ("params", "bse", "pvalues"):
        found, expected = (getattr(model, name)[["x", "z"]] for model in (by_target, by_formula))
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-9)
    assert by_target.nobs == by_formula.nobs == len(TABLE)
    assert by_target.ratios().loc["x"].iloc[0] == pytest.approx(np.exp(by_target.params["x"]))
    assert by_target.wald_test("x = z").statistic == pytest.approx(
        by_formula.wald_test("x = z").statistic, rel=1e-2
    )
    assert f"{by_target.params['x']:.2f}"[:-1] in compare([by_target, by_formula]).to_text()


def test_each_front_end_spells_an_option_its_own_way_and_leaves_the_users_text(command):
    wrong = {"bounds": {"g": (0, 1)}, "levels": {"g": ["a", "b"]}}
    with pytest.raises(ValueError, match="takes no bounds=; give its levels with levels="):
        Analysis(TABLE, 1, **wrong).ols("y ~ g")
    flags = ("--bounds", "g=0:1", "--levels", "g=a,b", "--epsilon", 1)
    refusal = command("fit", "--formula", "y ~ g", *flags, status=2).err
    assert "takes no --bounds; give its levels with --levels" in refusal
    with pytest.raises(ValueError, match="'dos--na'"):
        Analysis(TABLE, 1).ols("y ~ `dos--na`")


def test_a_stepwise_formula_gives_a_table_and_numbered_files(command, tmp_path):
    options = "--formula", "y ~ d + csw0(x, g)", "--model", "ols", "--epsilon", 3
    shown = command(
        "fit", *options, "--output", tmp_path / "m.json", "--plot", tmp_path / "m.png"
    ).out
    models = [load_model(tmp_path / f"m-{number}.json") for number in (1, 2, 3)]
    assert "of all models together" in shown
    assert shown == f"{compare(models)}\n" and (tmp_path / "m.png").exists()
    assert [each["formula"] for each in json.loads(command("fit", *options, "--json").out)] == [
        model.formula for model in models
    ]


def test_a_plan_for_a_file_is_the_librarys_and_spends_nothing(command, tmp_path):
    formula, budget = "y ~ x + C(g) | school", tmp_path / "budget.json"
    shown = command(
        "plan", "--formula", formula, "--epsilon", 2, "--person", "id", "--budget", budget
    ).out
    plan = Analysis(TABLE, 2, person="id").plan(formula)
    assert (
        shown.splitlines()[:4] == str(plan).splitlines()[:4]
        and "A level of 'school' needs" in shown
    )
    assert not budget.exists()
    assert "nothing" in command("plan", "--formula", "y ~ nothing", "--epsilon", 2, status=2).err
    assert "--formula" in command("plan", "--epsilon", 2, status=2).err
