"""The commands that spend no budget: `plan`, `compare`, `budget`, `predict` and `example`."""

import argparse
import io
import math
import sys
from pathlib import Path
from typing import TypeVar

import numpy as np

from dprobgd.cli import console
from dprobgd.errors import InputError
from dprobgd.privacy.account import Charge
from dprobgd.privacy.budget_file import BudgetFile
from dprobgd.results import comparison, forecast
from dprobgd.results.estimates import Estimates
from dprobgd.results.loading import load_model
from dprobgd.results.result import Result
from dprobgd.results.statement import statement
from dprobgd.text import aligned, printable, rounded_up

Loaded = TypeVar("Loaded", bound=Estimates)
_FORMATS_BY_ENDING = {".tex": "latex", ".md": "markdown", ".html": "html"}
_EXAMPLE_ROWS = 50_000
# Each region's share of the example's rows, and its effect on the wage. The isles are too rare for a
# private fit to name them.
_REGIONS = {"north": (0.45, 0.0), "south": (0.3, -1.5), "west": (0.2495, 2.0), "isles": (0.0005, 0)}


def _plan_for_sizes(arguments: argparse.Namespace) -> forecast.Plan:
    if arguments.formula or None in (arguments.rows, arguments.terms):
        raise InputError(
            "give --rows and --terms, or a file and --formula (see dprobgd plan --help)"
        )
    if (arguments.epsilon, arguments.width) == (None, None):
        raise InputError(
            "one of the arguments --epsilon --width is required (see dprobgd plan --help)"
        )
    given = {
        name: getattr(arguments, name) for name in ("rows", "terms", "epsilon", "width", "delta")
    }
    return forecast.plan(**given, share=1.0 if arguments.share is None else arguments.share)


def _plan_for_file(arguments: argparse.Namespace) -> forecast.Plan:
    if not arguments.formula or (arguments.rows, arguments.terms, arguments.width) != (None,) * 3:
        raise InputError(
            "with a file, give --formula and --epsilon, and no --rows, --terms or --width"
        )
    # The readers of files are slow to import, and a plan from sizes needs none.
    from dprobgd.cli.spending import plan_for_file

    return plan_for_file(arguments)


def plan(arguments: argparse.Namespace) -> None:
    file_format = console.picture_format(arguments.plot) if arguments.plot else None
    console.check_destinations(
        [arguments.plot], [*filter(None, [arguments.file, arguments.budget])]
    )
    found = _plan_for_file(arguments) if arguments.file else _plan_for_sizes(arguments)
    print(found)
    if file_format:
        from matplotlib.figure import Figure

        figure, picture = Figure(figsize=(7, 4.5), layout="constrained"), io.BytesIO()
        found.plot(figure.add_subplot())
        figure.savefig(picture, format=file_format, dpi=150)
        console.save(arguments.plot, picture.getvalue())


def _charge_text(charge: Charge) -> str:
    seeded = " (seeded)" if charge.seeded else ""
    stopped = "" if charge.asked is None else f" (stopped early; asked for {charge.asked:.6g})"
    return charge.model + seeded + stopped


def budget(arguments: argparse.Namespace) -> None:
    account = BudgetFile(arguments.file).account()
    if arguments.statement:
        print(statement(account))
        return
    unit = "row" if account.person is None else f"person, by {account.person!r}"
    rows = [
        [str(place), _charge_text(charge), f"{charge.share:.6g}"]
        for place, charge in enumerate(account.charges, 1)
    ]
    epsilon, delta = rounded_up(account.epsilon, 6), rounded_up(account.delta, 3)
    guarantee = f"epsilon = {epsilon}, delta = {delta}, for any one {unit}"
    print(
        printable(f"Differential privacy of all models together: {guarantee}"),
        aligned([["", "model", "share"], *rows, ["", "remaining", f"{account.remaining:.12g}"]], 2),
        sep="\n\n",
    )
    if any(charge.seeded for charge in account.charges):
        print("\nThe guarantee holds only if the seeded models are never released.")


def _loaded(path: Path, kind: type[Loaded], lack: str) -> Loaded:
    if not isinstance(model := load_model(path), kind):
        held = (
            "is a table of average effects" if isinstance(model, Estimates) else "is a description"
        )
        raise InputError(f"{path} {held}, which {lack}")
    return model


def compare(arguments: argparse.Namespace) -> None:
    console.check_destinations([arguments.output], arguments.models)
    models = [_loaded(path, Estimates, "has no coefficients") for path in arguments.models]
    table = comparison.compare(
        models, keep=arguments.keep, drop=arguments.drop, ratios=arguments.ratios
    )
    ending = arguments.output.suffix.lower() if arguments.output else ""
    form = arguments.format or _FORMATS_BY_ENDING.get(ending, "text")
    text = getattr(table, f"to_{form}")().rstrip("\n") + "\n"
    if arguments.output:
        console.save(arguments.output, text)
    else:
        sys.stdout.write(text)


def predict(arguments: argparse.Namespace) -> None:
    console.check_destinations([arguments.output], [arguments.model, arguments.file])
    model = _loaded(arguments.model, Result, "predicts nothing")
    with console.reading_progress() as progress:
        table = model.read(arguments.file, console.file_format(arguments), progress)
    notes = list(table.notes)
    predictions = model.predict_table(table, notes, tuple(arguments.na), arguments.decimal).tolist()
    console.tell_holder(notes)
    if notice := model.privacy_.notice:
        print(notice, file=sys.stderr)
    # The heading is fixed, so no name from a file can become a spreadsheet formula.
    lines = [
        "prediction",
        *(repr(value) if math.isfinite(value) else "NA" for value in predictions),
    ]
    text = "\n".join(lines) + "\n"
    if arguments.output:
        console.save(arguments.output, text)
    else:
        sys.stdout.write(text)


def example(arguments: argparse.Namespace) -> None:
    """Write a table of made-up wages whose true coefficients are known."""
    import pandas as pd

    if arguments.file.exists():
        raise InputError(f"{arguments.file} exists already")
    rng = np.random.default_rng(0)
    shares, effects = np.array(list(_REGIONS.values())).T
    region = rng.choice(len(_REGIONS), _EXAMPLE_ROWS, p=shares)
    age, schooling = rng.integers(18, 66, _EXAMPLE_ROWS), rng.integers(8, 21, _EXAMPLE_ROWS)
    union = rng.random(_EXAMPLE_ROWS) < 0.25
    wage = (
        2
        + 0.2 * age
        + 1.1 * schooling
        + 3 * union
        + effects[region]
        + rng.normal(0, 3, _EXAMPLE_ROWS)
    )
    wage[rng.random(_EXAMPLE_ROWS) < 0.05] *= 2000
    table = {
        "id": np.arange(1, _EXAMPLE_ROWS + 1),
        "age": age,
        "schooling": np.where(rng.random(_EXAMPLE_ROWS) < 0.01, "", schooling.astype(str)),
        "union": np.where(union, "yes", "no"),
        "region": np.array(list(_REGIONS))[region],
        "wage": wage.round(2),
    }
    console.save(arguments.file, pd.DataFrame(table).to_csv(index=False))
    print(
        f"Wrote {_EXAMPLE_ROWS:,} made-up rows to {arguments.file}. "
        "5% of the wages are yearly, not hourly.\n"
        "True model: wage = 2 + 0.2 age + 1.1 schooling + 3 union - 1.5 south + 2 west + noise"
    )
