"""`dprobgd fit`."""

import argparse
import math
from dataclasses import replace

from dprobgd import checks
from dprobgd.analysis.options import FitOptions
from dprobgd.cli import console
from dprobgd.cli.running import shared_options, spending
from dprobgd.errors import InputError
from dprobgd.formula.parsing import Formula, parse
from dprobgd.models.families import FAMILIES
from dprobgd.reporting.model import TableModel
from dprobgd.reporting.model_file import to_json
from dprobgd.text import printable


def _contamination(arguments: argparse.Namespace, formula: Formula | None) -> float:
    model, given = arguments.model, arguments.contamination
    if given is None:
        is_least_squares = bool(formula and (formula.effects or formula.endogenous))
        return (
            FitOptions.contamination if model == "rlm" or not (model or is_least_squares) else 0.0
        )
    if checks.share("--contamination", given) and model not in (None, "rlm"):
        raise InputError(f"--contamination is for --model rlm, not {model}")
    return float(given)


def _options(arguments: argparse.Namespace) -> FitOptions:
    if arguments.formula is not None and (arguments.columns or arguments.exclude):
        raise InputError("a formula names its columns, so it takes no --columns or --exclude")
    if arguments.formula is not None and arguments.no_intercept:
        raise InputError("in a formula, write - 1 in place of --no-intercept")
    if arguments.plot:
        console.picture_format(arguments.plot)
    console.check_destinations(
        [arguments.budget, arguments.output, arguments.plot], [arguments.file]
    )
    formula = None if arguments.formula is None else parse(arguments.formula)
    if arguments.plot and formula and not formula.terms:
        raise InputError("--plot draws slopes, and the formula has none")
    return replace(
        shared_options(arguments),
        target=arguments.target,
        formula=formula,
        contamination=_contamination(arguments, formula),
        family=arguments.model if arguments.model in FAMILIES else None,
        exposure=arguments.exposure,
        cluster=arguments.cluster,
        fit_intercept=not arguments.no_intercept,
        only=tuple(arguments.columns) or None,
        exclude=tuple(arguments.exclude),
    )


def run(arguments: argparse.Namespace) -> None:
    with spending(arguments, _options(arguments)) as model:
        assert isinstance(model, TableModel)
        _hand_over(model, arguments)


def _hand_over(model: TableModel, arguments: argparse.Namespace) -> None:
    # Saved before it is printed, and printed even if it cannot be saved: the budget is spent.
    try:
        if arguments.output:
            console.save(arguments.output, to_json(model))
        if arguments.plot:
            from dprobgd.reporting.plot import draw

            console.save(arguments.plot, draw(model, arguments.plot.suffix[1:].lower()))
    finally:
        kind = "Rehearsed" if model.privacy_.epsilon == math.inf else "Private"
        kind += ", robust" * bool(model.result.contamination and not model.formula)
        heading = f"{kind} regression of {printable(model.target)}"
        print(to_json(model) if arguments.json else f"{heading}\n\n{model.summary()}\n", end="")
