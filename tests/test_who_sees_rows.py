"""Watches whole fits: no code outside the trusted folders, `layout` and `advice` is handed a row."""

import contextlib
import functools
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dprobgd
from dprobgd import Analysis, DPRobustRegressor
from dprobgd.advice import fit as advice
from dprobgd.cli.main import main
from dprobgd.privacy.threads import limit_threads
from dprobgd.queries.cells import PrivateCells, Sealed, SealedLevels
from dprobgd.queries.paid_table import PaidTable
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.queries.private_table import PrivateTable
from dprobgd.table.block import Block
from dprobgd.table.column import Column
from dprobgd.table.partitions import Partition
from dprobgd.table.rows import PartitionedRows, Rows
from dprobgd.table.table import Table
from tests.tables import applied

PACKAGE = Path(dprobgd.__file__).parent
# The estimator is given the caller's arrays, and the helpers are called by trusted code.
MAY_SEE_ROWS = "robgd privacy table queries models layout advice regressor.py"
HELPERS = "text.py checks.py spelling.py errors.py"
# The front ends show the notes and errors for the holder, which quote cells.
FRONT_ENDS = "analysis.py cli"
# These hold rows, and give out only what has noise.
GATES = (PrivateTable, PaidTable, PrivateRows, PrivateCells, Sealed, SealedLevels)
RAW = (Table, Partition, Column, Rows, PartitionedRows, Block)
SECRET = "rare-secret"
# No release has as many entries along one axis, and each column and block has more.
MANY = 2000


@functools.cache
def place_of(filename):
    path = Path(filename)
    return path.relative_to(PACKAGE).parts[0] if path.is_relative_to(PACKAGE) else None


def is_watched(frame):
    place = frame and place_of(frame.f_code.co_filename)
    return bool(place) and place not in f"{MAY_SEE_ROWS} {HELPERS}".split()


def holds_rows(value, with_notes, seen):
    if isinstance(value, str):
        return with_notes and SECRET in value
    if isinstance(value, np.ndarray):
        return max(value.shape, default=0) >= MANY
    if isinstance(value, RAW):
        return True
    if isinstance(value, (*GATES, int, float, type)) or id(value) in seen:
        return False
    seen[id(value)] = value
    if isinstance(value, dict):
        inner = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        inner = value
    elif isinstance(value, functools.partial):
        inner = [*value.args, *value.keywords.values()]
    elif type(value).__module__.startswith("dprobgd"):
        inner = getattr(value, "__dict__", {}).values()
    else:
        # A pandas object that is still being made has no shape.
        is_made = isinstance(value, pd.Series | pd.DataFrame) and "_mgr" in vars(value)
        return is_made and len(value) >= MANY
    return len(inner) >= MANY or any(holds_rows(each, with_notes, seen) for each in inner)


@contextlib.contextmanager
def watching():
    """Gives the untrusted places that ran, and the functions there that met a row."""
    places, offenders = set(), set()

    def check(frame, values):
        place = place_of(frame.f_code.co_filename)
        places.add(place)
        if holds_rows(values, place not in FRONT_ENDS.split(), {}):
            offenders.add(f"{place}: {frame.f_code.co_name}")

    def profile(frame, event, returned):
        # Rows are freed wherever their gate was last held, and that hands them to no one.
        if frame.f_code.co_name == "__del__":
            return
        if event == "return" and is_watched(frame):
            check(frame, [returned, *frame.f_locals.values()])
        if event in ("call", "return") and is_watched(frame.f_back):
            # What untrusted code hands to any function, and what it gets back.
            check(frame.f_back, list(frame.f_locals.values()) if event == "call" else [returned])

    with limit_threads(1), warnings.catch_warnings(action="ignore"):
        sys.setprofile(profile)
        try:
            yield places, offenders
        finally:
            sys.setprofile(None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    table = applied().astype({"x": object})
    table.loc[5, ["g", "x"]] = SECRET
    table.to_csv(path := tmp_path_factory.mktemp("watched") / "t.csv", index=False)
    return path


FITS = {
    "robust": lambda a: a.rlm("y ~ x + g", weights="w", subset="z > -1"),
    "logit": lambda a: a.logit("b ~ x + g", cluster="state").get_margeff(),
    "effects": lambda a: a.ols("y ~ x + [d ~ z] | id + year"),
    "swept": lambda a: a.ols("y ~ x + g | state + school"),
    "list": lambda a: a.effects(a.ols("y ~ x * g + sw0(z)", share=0.6)[0], ["x", "g"]),
    "describe": lambda a: a.describe(["x", "g"], by="v"),
}


@pytest.mark.parametrize("name", FITS)
def test_an_analysis_hands_no_row_to_untrusted_code(path, name):
    # The first fit makes the imports, which would take long to watch.
    for watch in (contextlib.nullcontext((set(), set())), watching()):
        with warnings.catch_warnings(action="ignore"), watch as (places, offenders):
            str(FITS[name](Analysis(path, 30, person="id", random_state=0)))
    assert {"analysis.py", "fitting.py", "formula", "schema", "solver", "results"} <= places
    assert not offenders


def test_nor_does_the_command_or_the_estimator(path, capsys):
    table = applied()
    command = [
        "fit",
        str(path),
        "--target",
        "y",
        "--columns",
        "x,g",
        "--epsilon",
        "9",
        "--seed",
        "0",
    ]
    assert main(command) == 0
    with watching() as (places, offenders):
        assert main(command) == 0
        DPRobustRegressor(random_state=0).fit(table[["x", "z"]], table.y)
    assert {"cli", "schema", "solver"} <= places
    assert not offenders
    shown = capsys.readouterr()
    assert SECRET in shown.err and SECRET not in shown.out


@pytest.mark.parametrize(
    "leak", [lambda data: data._source, lambda data: data._source.parts.parts[0].labels]
)
def test_the_watch_catches_rows_that_a_gate_gives_out(path, monkeypatch, leak):
    monkeypatch.setattr(PrivateRows, "usable_units", property(leak))
    with watching() as (_, offenders), contextlib.suppress(TypeError, ValueError):
        Analysis(path, 30, random_state=0).ols("y ~ z")
    assert any(name.startswith("solver") for name in offenders)


def test_advice_never_reaches_a_result(path, monkeypatch):
    def results():
        with warnings.catch_warnings(record=True, action="always") as caught:
            analysis = Analysis(path, 30, random_state=0)
            found = analysis.ols("y ~ x + g", share=0.5), analysis.describe("x", share=0.5)
        return pickle.dumps(found), " ".join(str(each.message) for each in caught)

    stored, notes = results()
    assert SECRET in notes and SECRET.encode() not in stored
    for source in ("on_fit", "on_description"):
        monkeypatch.setattr(advice, source, lambda *_: ["Other advice."])
    stored_again, other_notes = results()
    assert "Other advice." in other_notes and SECRET not in other_notes
    assert stored_again == stored
