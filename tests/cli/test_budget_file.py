"""The command with a formula, persons and a budget file."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from dprobgd import load_model
from dprobgd.cli import console
from dprobgd.cli.main import main
from dprobgd.privacy.budget_file import BudgetFile
from dprobgd.privacy.curator import Curator
from tests.helpers import SAVED
from tests.tables import panel

FORMULA = "log(wage) ~ educ + C(region) * female + I(exper > 10)"
FIT = ["fit", "panel.csv", "--formula", FORMULA, "--person", "id"]
PAID = [*FIT, "--epsilon", "8", "--budget", "b.json"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel().to_csv("panel.csv", index=False)

    def command(*arguments, status=0):
        code, captured = main(arguments), capsys.readouterr()
        assert code == status, captured.err
        return captured

    return command


@pytest.fixture
def remaining(tmp_path):
    return lambda: BudgetFile(tmp_path / "b.json").account().remaining


def test_a_formula_is_fitted_saved_drawn_and_applied(command, tmp_path):
    out, _ = command(*FIT, "--epsilon=8", "--weights=w", "--output=m.json", "--plot=m.png")
    model = load_model("m.json")
    assert str(model.summary()) in out
    assert "weighted by w" in out
    assert "1,500 persons" in out
    assert model.params["educ"] == pytest.approx(0.08, abs=0.03)
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    rows = panel(20)[["educ", "exper", "female", "region"]]
    rows.to_csv("new.csv", index=False)
    printed = command("predict", "m.json", "new.csv").out.split()[1:]
    np.testing.assert_allclose(np.array(printed, float), model.predict(rows))


def test_persons_and_weights_are_no_columns_of_a_target(command):
    options = ["--target=wage", "--person=id", "--weights=w", "--epsilon=8", "--output=m.json"]
    assert "any one of 1,500 persons" in command("fit", "panel.csv", *options).out
    model = load_model("m.json")
    assert {"id", "w"}.isdisjoint(model.feature_names_)
    assert "any one of 1,500 persons" in str(model.summary())


def steps(out):
    return {release["name"] for release in json.loads(out)["ledger"]}


def test_fits_share_a_budget_and_what_was_released(command, remaining):
    first = command(*PAID, "--share=0.5", "--json").out
    second = command(*FIT, "--budget=b.json", "--share=0.3", "--json").out
    facts = {"category levels", "column kinds", "decimal mark", "indicators"}
    assert facts <= steps(first) - steps(second)
    assert json.loads(first)["budget_id"] == json.loads(second)["budget_id"]
    out, err = command(*PAID, "--share=0.3", status=2)
    assert (out, remaining()) == ("", 0.2)
    assert "overdraw" in err
    lines = command("budget", "b.json").out.splitlines()
    assert [line.split()[-1] for line in lines[-3:]] == ["0.5", "0.3", "0.2"]
    assert FORMULA in lines[-2]


def test_what_was_released_is_not_reused_from_a_seeded_fit_or_an_older_file(command):
    command(*PAID, "--share=0.3", "--seed=0")
    assert "category levels" in steps(command(*PAID, "--share=0.3", "--json").out)
    os.utime("panel.csv", (0, 0))
    assert "category levels" in steps(command(*PAID, "--share=0.3", "--json").out)
    assert "seeded" in command("budget", "b.json").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--epsilon=9"], "--epsilon 8.0, which cannot be changed"),
        (["--delta=1e-9"], "cannot be changed"),
        (["--person=year"], "started with --person id"),
        (["--formula=wage ~ scale(educ)"], "other rows"),
        (["--formula=wage ~ nothing"], "no column"),
        (["--output=b.json"], "already an input or an output"),
        (["--no-intercept"], "- 1"),
        (["--exclude=educ"], "names its columns"),
        (["--target=wage"], "not allowed with"),
        (["--share=nan"], "--share must"),
    ],
)
def test_a_refused_command_spends_nothing(command, remaining, arguments, cause):
    command(*PAID, "--share=0.5")
    assert cause in command(*PAID, "--share=0.1", *arguments, status=2).err
    assert remaining() == 0.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--epsilon"),
        (["--epsilon=1", "--share=0.5"], "go together"),
        (["--epsilon=1", "--budget=b.json"], "go together"),
        (["--budget=b.json", "--share=0.5"], "--epsilon starts one"),
    ],
)
def test_a_budget_must_be_whole(command, tmp_path, arguments, cause):
    assert cause in command(*FIT, *arguments, status=2).err
    assert not (tmp_path / "b.json").exists()


def test_the_charge_is_on_disk_before_the_first_release(command, remaining, monkeypatch):
    seen = []

    def interrupt(*_):
        seen.append(remaining())
        raise KeyboardInterrupt

    monkeypatch.setattr(Curator, "publish", interrupt)
    out, err = command(*PAID, "--share=0.25", status=130)
    assert (out, seen, remaining()) == ("", [0.75], 0.75)
    assert "0.25; 0.75 is left" in err


def test_a_command_that_stops_is_charged_what_it_used(command, remaining):
    err = command(*PAID, "--share=0.5", "--formula=wage ~ C(region, Treatment(1))", status=2).err
    assert f"{remaining()} is left" in err
    assert remaining() > 0.9
    assert "stopped early; asked for 0.5" in command("budget", "b.json").out


def test_a_model_that_cannot_be_saved_is_printed_and_its_cost_told(command, monkeypatch):
    def fill(*_):
        raise OSError(28, "No space left")

    monkeypatch.setattr(console, "write_atomically", fill)
    out, err = command(*PAID, "--share=0.25", "--output=m.json", status=2)
    assert "educ" in out
    assert err.endswith("left. This fit spent its whole share of the budget, 0.25; 0.75 is left.\n")


CHARGER = """
import sys
from pathlib import Path
from dprobgd.privacy.account import Account, Charge
from dprobgd.privacy.budget_file import BudgetFile
from dprobgd.errors import InputError

file, granted = BudgetFile(Path(sys.argv[1])), 0
print(flush=True)
input()
try:
    while True:
        file.charge(Account(1.0, 1e-6, None), Charge("m", 0.005, False))
        granted += 1
except InputError:
    print(granted)
"""


def test_commands_at_once_cannot_overspend(tmp_path, remaining):
    (tmp_path / "link").symlink_to(tmp_path / "b.json")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [
        subprocess.Popen([sys.executable, "-c", CHARGER, tmp_path / name], **pipes)
        for name in ("b.json", "b.json", "link")
    ]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        print(file=racer.stdin, flush=True)
    assert sum(int(racer.communicate()[0]) for racer in racers) == 200
    assert remaining() == 0


def test_a_damaged_budget_is_refused_and_left_as_it_is(command, tmp_path):
    command(*PAID, "--share=0.5")
    text = (path := tmp_path / "b.json").read_text()
    refund = [{"model": "m", "share": -1, "seeded": False}]
    changes = [{"charges": refund}, {"charges": {}}, {"epsilon": None}, {"format_version": 3}]
    for damaged in ["", text[:99], "[]", *(json.dumps(json.loads(text) | c) for c in changes)]:
        path.write_text(damaged)
        for arguments in ([*PAID, "--share=0.1"], ["budget", "b.json"]):
            assert "b.json" in command(*arguments, status=2).err
        assert path.read_text() == damaged


def test_a_fit_with_a_target_needs_no_formula_parser(command):
    code = (
        "import sys; from dprobgd.cli.main import main;"
        "main(['fit', 'panel.csv', '--target=wage', '--epsilon=8']);"
        "sys.exit(bool({'formulaic', 'sklearn', 'filelock', 'scipy.optimize'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "educ" in done.stdout) == (0, True)


def test_a_budget_of_format_1_keeps_its_balance_and_what_was_released(command, tmp_path, remaining):
    (tmp_path / "b.json").write_bytes((SAVED / "budget_v1.json").read_bytes())
    os.utime("panel.csv", ns=(10**18, 10**18))
    assert remaining() == 0.5
    options = ["--na=-9", "--bounds=educ=0:25", "--levels=cohort=1,2,3", "--weights=w", "--json"]
    out = command(*PAID, "--share=0.2", *options).out
    assert steps(out).isdisjoint({"category levels", "column kinds", "decimal mark"})
    assert (
        json.loads(out)["budget_id"]
        == json.loads((SAVED / "model_v2.json").read_text())["budget_id"]
    )
    assert remaining() == 0.3
