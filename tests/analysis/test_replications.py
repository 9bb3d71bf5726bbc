"""The page of replications. Run with `-s` to print its tables anew."""

import io
import re
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[2] / "docs/tutorials/replications.md").read_text(encoding="utf-8")
# In the page's order, with the most that privacy may widen the median standard error.
WIDENING = {"means": 2, "probit": 2, "poisson": 5, "effects": 3, "iv": 1.5}
NUMBER = r" +(-?\d+\.\d+|inf)"

# Coefficients and robust errors of example 3 under xtreg, in Stata's manual of release 17.
MANUAL = {
    "age": (0.0359987, 0.0052407),
    "I(age ** 2)": (-0.000723, 0.0000845),
    "ttl_exp": (0.0334668, 0.004069),
    "I(ttl_exp ** 2)": (0.0002163, 0.0001763),
    "tenure": (0.0357539, 0.0024683),
    "I(tenure ** 2)": (-0.0019701, 0.0001696),
    "not_smsa": (-0.0890108, 0.0137629),
    "south": (-0.0606309, 0.0163366),
}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def public_part(text):
    """The label, the public estimate and the public error in each row of a printed table."""
    rows = re.findall(rf"^(.+?){NUMBER * 4}$", text, re.MULTILINE)
    return [row[0].strip() for row in rows], np.array([row[1:3] for row in rows], dtype=float)


@pytest.fixture(scope="module")
def page():
    """The names that the page's code defines, and what it prints by table."""
    names, outputs = {}, []
    for block in blocks("python"):
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as output:
            warnings.simplefilter("ignore", UserWarning)
            exec(block, names)
        if text := output.getvalue():
            outputs.append(text)
    print("", *outputs, sep="\n")
    return names, dict(zip(WIDENING, outputs, strict=True))


@pytest.mark.parametrize("name", WIDENING)
def test_private_estimates_are_near_the_public_ones(page, name):
    table = page[0][name]
    distances = (table["private"] - table["public"]).abs() / table["private se"]
    assert (distances < 3).all(), distances
    # Wide or missing intervals must not pass for agreement.
    assert np.isinf(table["private se"]).sum() <= (name == "poisson")
    assert (table["private se"] / table["public se"]).median() < WIDENING[name]


@pytest.mark.parametrize("name", WIDENING)
def test_the_public_columns_are_what_statsmodels_gives(page, name):
    names, outputs = page
    labels, shown = public_part(dict(zip(WIDENING, blocks("text"), strict=True))[name])
    assert labels == public_part(outputs[name])[0]
    np.testing.assert_allclose(shown, names[name][["public", "public se"]], rtol=0, atol=6e-6)


def test_the_public_fixed_effects_are_the_manuals(page):
    names = page[0]
    ours = names["effects"].loc[list(MANUAL), ["public", "public se"]]
    np.testing.assert_allclose(ours, list(MANUAL.values()), rtol=5e-5, atol=1e-7)
    assert len(names["rows"]) == 28_091
