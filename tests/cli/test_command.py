import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from dprobgd import DataWarning, load_model
from dprobgd.cli.main import main
from tests.helpers import real_data

TRUE = {"age": 0.2, "schooling": 1.1, "union": 3, "region=south": -1.5, "region=west": 2}
FIT = ["--target", "wage", "--epsilon", "1"]


@pytest.fixture(scope="module")
def wages(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "wages.csv"
    assert main(["example", str(path)]) == 0
    return path


@pytest.fixture
def command(capsys):
    def command(*arguments, status=0):
        capsys.readouterr()
        code = main(list(map(str, arguments)))
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return command


def test_fit_save_load_and_predict(wages, command, tmp_path):
    saved, plot = tmp_path / "model.json", tmp_path / "plot.png"
    out, err = command("fit", wages, *FIT, "--json", "--output", saved, "--plot", plot)
    document = json.loads(out)
    assert document == json.loads(saved.read_text())
    assert document["coefficients"] == pytest.approx(TRUE, abs=0.25)
    assert (document["epsilon"], document["delta"]) == (pytest.approx(1), 4e-10)
    assert not document["seeded"]
    assert "data holder only" in err
    assert plot.read_bytes().startswith(b"\x89PNG")

    model, frame = load_model(saved), pd.read_csv(wages)
    c = document["coefficients"]
    by_hand = document["intercept"] + c["age"] * frame.age + c["schooling"] * frame.schooling
    by_hand += c["union"] * (frame.union == "yes") + frame.region.map(
        lambda r: c.get(f"region={r}", 0)
    )
    with pytest.warns(DataWarning, match="'isles'"):
        np.testing.assert_allclose(model.predict(frame), by_hand)
    command("predict", saved, wages, "--output", tmp_path / "out.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").prediction, by_hand)
    assert model.conf_int().loc["age"].tolist() == document["intervals"]["age"]

    (tmp_path / "one.csv").write_text("REGION;Union;age;schooling\nmars;no;10,5;0\n;;;\n")
    _, predicted, empty = command("predict", saved, tmp_path / "one.csv").out.split()
    assert empty == "NA"
    assert float(predicted) == pytest.approx(document["intercept"] + 10.5 * c["age"])


def test_rare_levels_and_names_reach_no_output(wages, command, tmp_path):
    frame = pd.read_csv(wages)
    frame["person"] = "Zelda " + frame.id.astype(str)
    frame.loc[:3999, "region"] = "hamlet " + (frame.id // 4).astype(str)
    frame.to_csv(tmp_path / "t.csv", index=False)
    files = [tmp_path / "m.json", tmp_path / "p.svg"]
    out, _ = command("fit", tmp_path / "t.csv", *FIT, "--output", files[0], "--plot", files[1])
    assert "region=(other)" in out
    for text in (out, *(file.read_text() for file in files)):
        assert not any(word in text for word in ("Zelda", "hamlet", "isles"))


def test_names_stay_text_and_seeded_fits_are_marked_everywhere(wages, command, tmp_path):
    names = {"age": "=cmd|' $\\bad{$ <b>", "schooling": "a\x1b[2Jb", "union": "(intercept)"}
    pd.read_csv(wages).rename(columns=names).to_csv(tmp_path / "t.csv", index=False)
    model, plot = tmp_path / "m.json", tmp_path / "p.svg"
    out, _ = command(
        "fit", tmp_path / "t.csv", *FIT, "--seed", 1, "--output", model, "--plot", plot
    )
    assert names["age"] in out
    assert "\x1b" not in out
    assert "<b>" not in plot.read_text()
    assert len(load_model(model).conf_int().index.unique()) == 6
    predicted = command("predict", model, tmp_path / "t.csv")
    assert predicted.out.startswith("prediction\n")
    for text in (out, model.read_text(), plot.read_text(), predicted.err):
        assert "NOT FOR RELEASE" in text


def test_column_options(wages, command):
    options = [
        "--columns",
        "age,region",
        "--bounds",
        "Age=18:65",
        "--levels",
        "region=west,north,moon",
    ]
    document = json.loads(command("fit", wages, *FIT, "--json", "--seed", 0, *options).out)
    assert list(document["coefficients"]) == [
        "age",
        "region=north",
        "region=moon",
        "region=(other)",
    ]
    assert document["coefficients"]["region=north"] == pytest.approx(-2, abs=0.3)
    assert document["intervals"]["region=moon"] == [None, None]
    assert "union" not in command("fit", wages, *FIT, "--exclude", "union").out


def test_standard_input_gives_the_same_result_and_help_imports_nothing_heavy(wages, command):
    code = (
        "import sys; from dprobgd.cli.main import main; assert 'numpy' not in sys.modules; main()"
    )
    piped = subprocess.run(
        [sys.executable, "-c", code, "fit", "-", *FIT, "--seed", "3"],
        input=wages.read_bytes(), capture_output=True, check=True,
    )  # fmt: skip
    assert piped.stdout.decode() == command("fit", wages, *FIT, "--seed", 3).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv --target wage --epsilon 1", "absent.csv: No such file"),
        ("FILE --target wgae --epsilon 1", "did you mean 'wage'"),
        ("FILE --target region --epsilon 1", "holds text"),
        ("FILE --target wage --epsilon 0", "--epsilon must be"),
        ("FILE --target wage --epsilon nan", "--epsilon must be"),
        ("FILE --target wage --epsilon one", "--epsilon"),
        ("FILE --target wage --epsilon 1 --delta 1", "--delta must be"),
        ("FILE --target wage --epsilon 0.001", "too few rows"),
        ("FILE --target wage --epsilon 1 --bounds age=9:1", "--bounds"),
        ("FILE --target wage --epsilon 1 --bounds region=0:1", "region"),
        ("FILE --target wage --epsilon 1 --plot FILE", "--plot"),
        ("FILE --target wage --epsilon 1 --output FILE", "already an input"),
        ("FILE --target wage --epsilon 1 --output no/folder.json", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_damages_nothing(wages, command, tmp_path, arguments, message):
    kept, before = tmp_path / "kept.json", wages.read_bytes()
    kept.write_text("old")
    words = [wages if word == "FILE" else word for word in arguments.split()]
    out, err = command("fit", "--output", kept, *words, status=1 if "few" in message else 2)
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err
    assert (kept.read_text(), wages.read_bytes()) == ("old", before)


@pytest.mark.parametrize(
    ("content", "message"),
    [("{", "not a dprobgd model"), ("[]", "not a dprobgd model"),
     ('{"format": "dprobgd-model", "format_version": 1}', "lacks 'features'"),
     ('{"format": "dprobgd-model", "format_version": 5}', "newer dprobgd")],
)  # fmt: skip
def test_a_bad_model_file(wages, command, tmp_path, content, message):
    (tmp_path / "m.json").write_text(content)
    assert message in command("predict", tmp_path / "m.json", wages, status=2).err


@pytest.mark.filterwarnings("ignore::dprobgd.DataWarning")
@pytest.mark.parametrize(
    ("file", "target", "options", "r2"),
    [("california.csv", "median_house_value", [], 0.6), ("diamonds.csv", "price", [], 0.85),
     ("randhie.csv", "mdvis", ["--contamination", 0], 0.055), ("airquality.csv", "C6H6(GT)", [], -0.1),
     ("airquality.csv", "C6H6(GT)", ["--na", "-200", "--exclude", "NMHC(GT)"], 0.9)],
)  # fmt: skip
def test_real_files_fit_as_they_are(command, tmp_path, file, target, options, r2):
    path, saved = real_data(file), tmp_path / "m.json"
    command(
        "fit", path, "--target", target, "--epsilon", 1, "--seed", 0, "--output", saved, *options
    )
    european = {"sep": ";", "decimal": ","} if file == "airquality.csv" else {}
    y = pd.read_csv(path, **european)[target]
    assert 1 - ((load_model(saved).predict(path) - y) ** 2).mean() / y.var() > r2
