"""A column can be named in every part of a formula, in each documented way."""

import math

import numpy as np
import pandas as pd
import pytest

from dprobgd import Analysis

PLACES = [
    "{} ~ x",
    "y ~ log({})",
    "y ~ C({})",
    "y ~ x:{}",
    "y ~ x | {}",
    "y ~ x | {}^g",
    "y ~ x | g + C({})",
    "y ~ [x ~ {}]",
    "y ~ [{} ~ x]",
    "y ~ I({} in [1, 2])",
    "y ~ i({}, x, ref=2)",
    "y ~ cut({}, [0, 2, 9])",
]


@pytest.mark.filterwarnings("ignore::dprobgd.UtilityWarning")
@pytest.mark.parametrize("name", ["net pay", "a|b~c^d (it's"])
@pytest.mark.parametrize("place", PLACES)
def test_backticks_and_q_name_a_column_anywhere(place, name):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.integers(3, size=200), "plain": rng.integers(1, 5, 200)})
    table = table.assign(x=table.plain + rng.normal(size=200), y=rng.normal(size=200))

    def fitted(column, spelling):
        analysis = Analysis(table.rename(columns={"plain": column}), math.inf)
        return analysis.ols(place.format(spelling)).params.to_numpy()

    expected = pytest.approx(fitted("plain", "plain"))
    assert fitted(name, f"`{name}`") == expected
    assert fitted(name, f"Q({name!r})") == expected
