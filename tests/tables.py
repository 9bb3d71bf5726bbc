"""Tables, and ways to read and fit them, for the tests of `reading` and `analysis`."""

import io

import numpy as np
import openpyxl
import pandas as pd

from dprobgd import fitting
from dprobgd.experiments.data.exact import to_frame
from dprobgd.formula.spec import Declared, Spec
from dprobgd.privacy.account import Account, Charge
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.curator import Curator
from dprobgd.queries.paid_table import PaidTable
from dprobgd.queries.private_table import BudgetTerms, PrivateTable
from dprobgd.spelling import spelled_for_command
from dprobgd.table import names
from dprobgd.table.options import Format, ReadOptions
from dprobgd.table.reading import read_table

TRUTH = {"age": 0.5, "x": 2, "g=south": 10, "g=west": 5}


def people(rows=4000, levels=("east", "west", "south")):
    """The levels of g add 0, 5 and 10 to y. The first is the commonest."""
    rng = np.random.default_rng(0)
    age, x = rng.integers(18, 80, rows), rng.normal(10, 2, rows).round(2)
    group = rng.choice(3, rows, p=[0.4, 0.3, 0.3])
    y = (1 + 0.5 * age + 2 * x + 5 * group + rng.normal(size=rows)).round(2)
    return pd.DataFrame({"age": age, "x": x, "g": np.array(levels)[group], "y": y})


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def as_lists(frame):
    return {name: [None if pd.isna(v) else v for v in column] for name, column in frame.items()}


def read_exactly(path, na=(), only=None, **given):
    """The raw table, and its columns as counts with no noise settle them."""
    table = read_table(path, ReadOptions(Format(**given), only=only))
    kept = frozenset(names.find_all(only or (), table.header))
    return table, to_frame(table, Declared(kept=kept, na=na, format=Format(**given)))


def fit(path, target="y", epsilon=5, seed=0, **settings):
    """The model, and the notes for the holder."""
    spec = Spec(target, **settings)
    with spelled_for_command():
        table = PrivateTable(path, spec, BudgetTerms(epsilon, 1e-6, None), seed=seed)
        return fitting.fit(table, spec, 1.0)[0], " ".join(table.take_notes())


def slopes(model):
    return dict(zip(model.feature_names_, model.coef_, strict=True))


def panel(persons=1500, seed=0):
    """One to five years of each person, whose errors share a part. `cohort` has no effect."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 6, persons)
    who, rows = np.repeat(np.arange(persons), counts), counts.sum()
    year = np.arange(rows) - (counts.cumsum() - counts)[who]
    educ, female = rng.integers(8, 19, persons)[who], rng.integers(2, size=persons)[who]
    region, exper = rng.integers(3, size=persons)[who], rng.integers(25, size=persons)[who] + year
    errors = rng.normal(0, 0.3, persons)[who] + rng.normal(0, 0.2 + 0.1 * female)
    mean = 1 + 0.08 * educ + 0.04 * exper - 0.0007 * exper**2 - 0.2 * female + 0.1 * region
    return pd.DataFrame(
        {
            "id": who,
            "year": 2001 + year,
            "educ": educ,
            "exper": exper,
            "female": female,
            "region": np.array(["north", "south", "west"])[region],
            "cohort": rng.integers(1, 4, persons)[who],
            "w": rng.uniform(0.5, 3, persons)[who].round(2),
            "wage": np.exp(mean + errors).round(2),
        }
    )


def applied(persons=2500, seed=0):
    """`d` is endogenous with the instruments `z` and `v`, and `noise` has no effect."""
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(persons), 4)
    who = who[rng.random(len(who)) > 0.1]
    rows, state = len(who), rng.integers(30, size=persons)[who]
    own, shared = rng.normal(size=persons)[who], rng.normal(size=30)[state]
    z, confounder, noise = rng.normal(size=(3, rows))
    year, school, v = (
        rng.integers(2001, 2006, rows),
        rng.integers(120, size=rows),
        rng.integers(2, size=rows),
    )
    x, g = rng.normal(size=rows) + own + school / 100, rng.choice(list("abcde"), rows)
    d, exposure = 0.5 * z + 0.4 * v + x + confounder, rng.uniform(0.5, 3, rows)
    eta = -1 + 0.5 * x + 0.5 * (g == "b") - 0.4 * z + 0.2 * shared
    return pd.DataFrame(
        {
            "id": who, "year": year, "state": state, "school": school, "g": g, "x": x, "z": z, "v": v,
            "d": d, "noise": noise, "w": rng.uniform(0.5, 3, rows), "t": exposure,
            "y": 1 + x + 2 * d + own + shared + year / 3 + np.sin(school) + confounder
            + rng.normal(size=rows),
            "b": (rng.logistic(size=rows) < eta) * 1, "c": rng.poisson(np.exp(eta) * exposure),
        }
    )  # fmt: skip


def paid_for(raw, epsilon, seed=0):
    """A raw `Table` as the schema gets it, behind a whole budget."""
    account = Account(epsilon, 1e-6, None, charges=[Charge("test", 1.0, seeded=True)])
    return PaidTable(raw, Spec(), account, Budget(Curator(epsilon, 1e-6, seed)), [])
