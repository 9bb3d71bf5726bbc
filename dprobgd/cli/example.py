"""`dprobgd example`: a table of made-up wages whose true coefficients are known."""

import argparse

import numpy as np
import pandas as pd

from dprobgd.cli import console
from dprobgd.errors import InputError

_ROWS = 50_000
_REGIONS = {"north": (0.45, 0.0), "south": (0.3, -1.5), "west": (0.2495, 2.0), "isles": (0.0005, 0)}


def run(arguments: argparse.Namespace) -> None:
    if arguments.file.exists():
        raise InputError(f"{arguments.file} exists already")
    rng = np.random.default_rng(0)
    shares, effects = np.array(list(_REGIONS.values())).T
    region = rng.choice(len(_REGIONS), _ROWS, p=shares)
    age, schooling = rng.integers(18, 66, _ROWS), rng.integers(8, 21, _ROWS)
    union = rng.random(_ROWS) < 0.25
    wage = 2 + 0.2 * age + 1.1 * schooling + 3 * union + effects[region] + rng.normal(0, 3, _ROWS)
    wage[rng.random(_ROWS) < 0.05] *= 2000
    table = {
        "id": np.arange(1, _ROWS + 1),
        "age": age,
        "schooling": np.where(rng.random(_ROWS) < 0.01, "", schooling.astype(str)),
        "union": np.where(union, "yes", "no"),
        "region": np.array(list(_REGIONS))[region],
        "wage": wage.round(2),
    }
    console.save(arguments.file, pd.DataFrame(table).to_csv(index=False))
    print(
        f"Wrote {_ROWS:,} made-up rows to {arguments.file}. 5% of the wages are yearly, not hourly.\n"
        "True model: wage = 2 + 0.2 age + 1.1 schooling + 3 union - 1.5 south + 2 west + noise"
    )
