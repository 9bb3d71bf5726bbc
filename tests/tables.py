"""Tables, and ways to read and fit them, for the tests of `reading` and `analysis`."""

import io

import numpy as np
import openpyxl
import pandas as pd

from dprobgd.analysis.exact import to_frame
from dprobgd.analysis.fitting import FitOptions, fit_table
from dprobgd.analysis.schema import Declared
from dprobgd.privacy.curator import Curator
from dprobgd.reading import names
from dprobgd.reading.options import Format, ReadOptions
from dprobgd.reading.table import read_table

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
    """The raw table, and its columns as votes with no noise settle them."""
    table = read_table(path, ReadOptions(Format(**given), only=only))
    kept = frozenset(names.find_all(only or (), table.header))
    return table, to_frame(table, Declared(kept=kept, na=na, format=Format(**given)))


def fit(path, target="y", epsilon=5, seed=0, **settings):
    """The model, and the notes for the holder."""
    options = FitOptions(target, **settings)
    table = read_table(path, options.reading)
    notes = list(table.notes)
    return fit_table(table, options, Curator(epsilon, 1e-6, seed), notes), " ".join(notes)


def slopes(model):
    return dict(zip(model.feature_names_, model.coef_, strict=True))
