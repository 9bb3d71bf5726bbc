"""Record and replay of every kind of model, with a row or all rows of a person replaced."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dprobgd import Analysis, compare
from dprobgd.experiments.auditing.replay import check_replay, check_share
from dprobgd.results.model_file import to_json
from dprobgd.table import rows
from tests.tables import applied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = applied(1200)
CALLS = {
    "logit": lambda a: a.logit("b ~ x + g", share=0.5, weights="w"),
    "probit": lambda a: a.probit("b ~ x + g", share=0.5, subset="z > -1", cluster="state"),
    "poisson": lambda a: a.poisson("c ~ x + z", share=0.5, exposure="t"),
    "effects": lambda a: a.ols("y ~ x | state + year", share=0.5, cluster="state"),
    "within": lambda a: a.ols("y ~ x + g | id + year", share=0.5, weights="w", cluster="school"),
    "instruments": lambda a: a.ols(
        "y ~ g + [d + x ~ z + v + school]", share=0.5, subset="g != 'a'"
    ),
    "instrument within": lambda a: a.ols("y ~ x | id + year | d ~ z", share=0.5),
    "columns": lambda a: a.ols(
        "y ~ x + csw0(g, cut(z, [-9, 0, 1, 9])) | state", share=0.5, weights="w"
    ),
    "columns within": lambda a: a.ols(
        "y ~ d + sw(x, i(year, v)) | id", share=0.5, cluster="school"
    ),
    "swept": lambda a: a.ols("y ~ x + g | state + year^g", share=0.5, cluster="state"),
    "swept within": lambda a: a.ols("y ~ x + z | id + school", share=0.5, weights="w"),
    "logits": lambda a: a.logit(["b ~ x", "b ~ x + g"], share=0.5, subset="z > -1"),
    "describe": lambda a: a.describe(
        ["y", "g", "b"], by="year", share=0.5, weights="w", subset="z < 2"
    ),
}
HUGE = {"x": 1e300, "y": -1e300, "d": -1e300, "c": 1e300, "w": 1e300, "t": 1e-300, "z": 1}
NEWCOMERS = {
    "huge": lambda rows: rows.assign(**HUGE),
    "cancelling": lambda rows: rows.assign(y=1e25 * (-1) ** np.arange(len(rows)), x=1e9, w=1e12),
    "new levels": lambda rows: rows.assign(
        g="new", state="new", year=1066, school=np.arange(len(rows)) + 900
    ),
    "everywhere": lambda rows: rows.assign(y=rows.y + 30, x=rows.x * 4, b=1, c=50),
    "empty": lambda rows: rows.assign(**dict.fromkeys(rows.columns.drop("id"), "oops")),
}


def published(call, person, table):
    analysis = Analysis(table, 30, person=person, random_state=0)
    found = call(analysis)
    if isinstance(found, list):
        check_share(found[0].privacy_.ledger, 30, analysis.delta, 0.5)
        shown = [*map(to_json, found), repr(compare(found))]
        return SimpleNamespace(privacy_=found[0].privacy_, found=found, shown=shown)
    check_share(found.privacy_.ledger, 30, analysis.delta, 0.5)
    document = found.to_json() if hasattr(found, "to_json") else to_json(found)
    return SimpleNamespace(privacy_=found.privacy_, found=found, shown=[document, repr(found)])


@pytest.mark.parametrize("newcomer", NEWCOMERS)
@pytest.mark.parametrize(
    ("call", "person"),
    [(call, person) for call in CALLS for person in (None, "id") if person or "within" not in call],
)
def test_a_unit_may_change_to_anything(call, person, newcomer):
    others = TABLE[TABLE.id != TABLE.id[0]] if person else TABLE[1:]
    new = NEWCOMERS[newcomer](TABLE[: 600 if person else 1].assign(id=-1))
    fits = (
        partial(published, CALLS[call], person, each) for each in (TABLE, pd.concat([new, others]))
    )
    assert check_replay(*fits).gave_estimate


@pytest.mark.parametrize("newcomer", NEWCOMERS)
@pytest.mark.parametrize("person", [None, "id"])
@pytest.mark.parametrize("method", ["ols", "poisson"])
def test_average_effects(method, person, newcomer):
    def effects(table):
        analysis = Analysis(table, 30, person=person, random_state=0)
        fit = getattr(analysis, method)
        model = fit("c ~ x * v + I(x**2) + g:z + g", share=0.5, weights="w", cluster="state")
        found = analysis.effects(model, ["x", "v", "g"], share=0.5)
        privacy = SimpleNamespace(ledger=model.privacy_.ledger + found.privacy_.ledger)
        return SimpleNamespace(
            privacy_=privacy, models=[model, found], shown=[to_json(found), repr(found)]
        )

    others = TABLE[TABLE.id != TABLE.id[0]] if person else TABLE[1:]
    new = NEWCOMERS[newcomer](TABLE[: 600 if person else 1].assign(id=-1))
    fits = (partial(effects, each) for each in (TABLE, pd.concat([new, others])))
    assert check_replay(*fits).gave_estimate


@pytest.mark.parametrize("seed", range(4))
def test_the_effect_in_a_row_is_not_rounded_by_its_place(seed):
    table = TABLE.assign(income=TABLE.x.clip(lower=0.7) * 1e6 - 7e5)

    def effects(rows):
        analysis = Analysis(rows, 30, random_state=seed)
        model = analysis.logit("b ~ income + z + d + g", share=0.5)
        found = analysis.effects(model, "income")
        privacy = SimpleNamespace(ledger=model.privacy_.ledger + found.privacy_.ledger)
        return SimpleNamespace(privacy_=privacy, models=[model, found])

    neighbour = table.assign(z=table.z.mask(table.index == 0))
    assert check_replay(partial(effects, table), partial(effects, neighbour)).gave_estimate


@pytest.mark.parametrize("call", ["logit", "ols"])
@pytest.mark.parametrize("person", [None, "id"])
def test_a_cell_that_overflows_among_many_levels(call, person):
    table = TABLE.assign(narrow=5 + TABLE.noise / 10)
    other = table.assign(narrow=table.narrow.mask(table.index == 7, 1.7e308))

    def fit(analysis):
        return getattr(analysis, call)("b ~ x + narrow + C(state)", share=0.5)

    assert check_replay(*(partial(published, fit, person, t) for t in (table, other))).gave_estimate


@pytest.mark.parametrize("call", CALLS)
def test_a_person_may_fill_a_block_with_incomplete_rows(call, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_VALUES", 20_000)
    empty = pd.concat([TABLE] * 2).assign(id=-1, y=np.nan, x=np.nan, b=np.nan, g=None)
    tables = TABLE, pd.concat([TABLE[TABLE.id != TABLE.id[0]], empty])
    assert check_replay(*(partial(published, CALLS[call], "id", t) for t in tables)).gave_estimate


@pytest.mark.parametrize("dtype", ["string[pyarrow]", "string[python]", object])
def test_text_in_an_index_stays_in_its_row(dtype):
    table = TABLE.assign(id="p" + TABLE.id.astype(str)).astype({"id": dtype, "g": dtype})
    other = table.copy()
    other.loc[table.id == table.id[0], "g"] = "long"
    other.loc[0, "g"] = None
    for index in ("g", "id"):
        fits = (
            partial(published, CALLS["logit"], "id", t.set_index(index)) for t in (table, other)
        )
        assert check_replay(*fits).gave_estimate


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("size", [4001, 4002])
def test_rows_that_overflow_in_a_sweep_do_not_depend_on_their_place(size, weights):
    rng = np.random.default_rng(size)
    names = list("pqrstuvx")
    numbers = (rng.normal(size=(size, 8)) + 2 * rng.normal(size=(size, 1))) / 10
    table = pd.DataFrame(numbers, columns=names).assign(
        a=rng.integers(30, size=size),
        b=rng.integers(30, size=size),
        w=rng.uniform(1, 2, size),
        y=numbers.sum(axis=1) + rng.normal(size=size),
    )
    table.loc[size - 10 :, names] = 1e308
    other = table.assign(p=table.p.mask(table.index == 0))

    def fit(rows):
        formula = f"y ~ {' + '.join(names)} | a + b"
        return Analysis(rows, 20, random_state=0).ols(formula, weights=weights)

    replay = check_replay(partial(fit, table), partial(fit, other))
    assert "sums by level" in {release.name for release in replay.releases}
