"""The commands that open a table: `fit` and `describe`, which spend budget, and `plan` with a file."""

import argparse
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dprobgd import checks, fitting
from dprobgd.checks import pair
from dprobgd.cli import console
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.forecasting import forecast
from dprobgd.formula.parsing import Formula, parse_condition, parse_variable
from dprobgd.formula.spec import Spec
from dprobgd.formula.stepwise import parse_all
from dprobgd.models.families import FAMILIES
from dprobgd.privacy.account import check_share, new_identity
from dprobgd.privacy.curator import check_budget, check_delta
from dprobgd.queries.private_table import BudgetTerms, PrivateTable
from dprobgd.results.comparison import compare
from dprobgd.results.description import Description
from dprobgd.results.forecast import Plan
from dprobgd.results.model_file import to_json
from dprobgd.results.plots import picture_of, plot_of
from dprobgd.results.result import Result
from dprobgd.results.selection import Selection
from dprobgd.results.summary import is_private, steps_text
from dprobgd.table.partitions import connected
from dprobgd.text import printable

# Matches one variable in a comma-separated list. A comma in parentheses or backticks does not end it.
_LISTED_VARIABLE = re.compile(r"(?:`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^,])+")
Fitted = TypeVar("Fitted", list[Result], Description)


def _bounds(entry: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = entry.rpartition("=")
    if not name:
        raise InputError(f"--bounds takes COLUMN=LOW:HIGH, got {entry!r}")
    return name, pair(f"--bounds for {name!r}", ends.split(":" if ":" in ends else ","))


def _levels(entry: str) -> tuple[str, tuple[str, ...]]:
    name, _, text = entry.partition("=")
    levels = tuple(dict.fromkeys(level.strip() for level in text.split(",")))
    if not name or not all(levels):
        raise InputError(f"--levels takes COLUMN=LEVEL,LEVEL,..., got {entry!r}")
    return name, levels


def _shared_spec(arguments: argparse.Namespace) -> Spec:
    if arguments.seed is not None:
        checks.whole("--seed", arguments.seed, 0)
    return Spec(
        person=arguments.person,
        weights=arguments.weights,
        subset=None if arguments.subset is None else parse_condition(arguments.subset),
        bounds=dict(map(_bounds, arguments.bounds)),
        levels=dict(map(_levels, arguments.levels)),
        na=tuple(arguments.na),
        numbers=tuple(arguments.number),
        categories=tuple(arguments.category),
        format=console.file_format(arguments),
    )


def _checked_terms(arguments: argparse.Namespace) -> BudgetTerms:
    if arguments.epsilon is not None:
        check_budget("--epsilon", arguments.epsilon)
    if arguments.delta is not None:
        check_delta("--delta", arguments.delta)
    return BudgetTerms(arguments.epsilon, arguments.delta, arguments.budget)


def _budget_terms(arguments: argparse.Namespace) -> tuple[BudgetTerms, float]:
    """The budget and the share to spend. They are checked here, before the table is read."""
    if (arguments.budget is None) != (arguments.share is None):
        raise InputError(
            "--budget FILE and --share go together: the file keeps count, and the share is the "
            "part of its budget that this command spends"
        )
    share = 1.0 if arguments.share is None else check_share("--share", arguments.share)
    terms = _checked_terms(arguments)
    if terms.file and (account := terms.file.check(None, None)):
        account.refuse_overdraft(share)
    return terms, share


@contextmanager
def _spending(
    arguments: argparse.Namespace, spec: Spec, run: Callable[..., Fitted]
) -> Iterator[Fitted]:
    """Read the table, and yield the result of `run` on it.

    An error in `run` or in the caller's block gets a note of what was spent.
    """
    (terms, share), address = _budget_terms(arguments), arguments.scheduler
    with ExitStack() as receipts:
        with nullcontext() if address is None else connected("--scheduler", address):
            with console.reading_progress() as progress:
                table = PrivateTable(
                    arguments.file,
                    spec,
                    terms,
                    seed=arguments.seed,
                    reading_progress=progress,
                    on_dask=address is not None,
                )
            receipts.enter_context(table.with_receipt())
            try:
                found = run(table, spec, share, shows_progress=True)
            except (InputError, NoEstimateError) as error:
                # The notes on the data often explain the failure, so they join the one-line error.
                causes: list[str] = table.take_notes()
                if causes:
                    error.args = (" ".join([str(error).rstrip(".") + ".", *causes]),)
                raise
        notes = table.take_notes()
        if terms.file:
            notes.append(f"Charged {arguments.budget}. {table.receipt}")
        elif arguments.budget:
            notes.append(
                f"This is a rehearsal, so {arguments.budget} was neither read nor charged."
            )
        console.tell_holder(notes)
        yield found


def _contamination(arguments: argparse.Namespace, formulas: tuple[Formula, ...]) -> float:
    model, given = arguments.model, arguments.contamination
    if given is None:
        # Fixed effects and instruments make least squares the default model.
        defaults_to_ols = any(formula.effects or formula.endogenous for formula in formulas)
        is_robust = model == "rlm" if model else not defaults_to_ols
        return Spec.contamination if is_robust else 0.0
    if checks.share("--contamination", given) and model not in (None, "rlm"):
        raise InputError(f"--contamination is for --model rlm, not {model}")
    return float(given)


def _model_spec(arguments: argparse.Namespace) -> Spec:
    if arguments.formula is not None and (arguments.columns or arguments.exclude):
        raise InputError("a formula names its columns, so it takes no --columns or --exclude")
    if arguments.formula is not None and arguments.no_intercept:
        raise InputError("in a formula, write - 1 in place of --no-intercept")
    formulas = () if arguments.formula is None else parse_all(arguments.formula)
    spec = replace(
        _formula_spec(arguments, formulas),
        target=arguments.target,
        fit_intercept=not arguments.no_intercept,
        only=tuple(arguments.columns) or None,
        exclude=tuple(arguments.exclude),
    )
    if arguments.plot:
        console.picture_format(arguments.plot)
    outputs = _output_paths(arguments.output, len(spec.each))
    console.check_destinations([arguments.budget, *outputs, arguments.plot], [arguments.file])
    if arguments.plot and formulas and not any(formula.terms for formula in formulas):
        raise InputError("--plot draws slopes, and the formula has none")
    return spec


def _formula_spec(arguments: argparse.Namespace, formulas: tuple[Formula, ...]) -> Spec:
    spec = replace(
        _shared_spec(arguments),
        contamination=_contamination(arguments, formulas),
        family=arguments.model if arguments.model in FAMILIES else None,
        exposure=arguments.exposure,
        cluster=arguments.cluster,
    )
    return spec.with_formulas(formulas) if formulas else spec


def _output_paths(path: Path | None, models: int) -> list[Path]:
    """A file for each model. Several are numbered: model-1.json, model-2.json and so on."""
    if path is None or models == 1:
        return [path] if path else []
    return [path.parent / f"{path.stem}-{number}{path.suffix}" for number in range(1, models + 1)]


def plan_for_file(arguments: argparse.Namespace) -> Plan:
    """The forecast for a formula on a file. It spends nothing, and does not start a budget file."""
    spec = _formula_spec(arguments, parse_all(arguments.formula))
    terms = _checked_terms(arguments)
    with console.reading_progress() as progress:
        table = PrivateTable(arguments.file, spec, terms, reading_progress=progress)
    found = forecast(table, spec, table.affordable(arguments.share))
    console.tell_holder(table.take_notes())
    return found


def fit(arguments: argparse.Namespace) -> None:
    with _spending(arguments, _model_spec(arguments), fitting.fit) as models:
        if len(models) > 1 and models[0].budget_id is None:
            # Without a budget file, only this shows that the models share one budget.
            identity = new_identity()
            models = [replace(model, budget_id=identity) for model in models]
        # The models are printed even if saving them fails, since their budget is already spent.
        try:
            _save(models, arguments)
        finally:
            print(_report(models, arguments), end="")


def _save(models: list[Result], arguments: argparse.Namespace) -> None:
    paths = _output_paths(arguments.output, len(models))
    for path, model in zip(paths, models, strict=False):
        console.save(path, to_json(model))
    if len(paths) > 1:
        console.tell_holder([f"Saved {paths[0]} to {paths[-1]}."])
    if arguments.plot:
        plot = (
            compare(models).planned_plot(Selection())
            if len(models) > 1
            else plot_of(models[0], Selection())
        )
        console.save(arguments.plot, picture_of(plot, arguments.plot.suffix[1:].lower()))


def _report(models: list[Result], arguments: argparse.Namespace) -> str:
    model = models[0]
    if len(models) > 1:
        if arguments.json:
            return f"[{', '.join(map(to_json, models))}]\n"
        shows_steps = arguments.verbose and is_private(model.privacy_)
        return f"{compare(models)}\n" + (f"\n{steps_text(model.privacy_)}\n" if shows_steps else "")
    if arguments.json:
        return to_json(model)
    kind = "Rehearsed" if model.privacy_.epsilon == math.inf else "Private"
    if model.estimate.contamination and not model.formula:
        kind += ", robust"
    return f"{kind} regression of {printable(model.target)}\n\n{_text_of(model, arguments)}\n"


def _text_of(model: Result, arguments: argparse.Namespace) -> str:
    summary = model.summary()
    if not model.formula:
        return summary.plain_text(shows_steps=arguments.verbose)
    if arguments.verbose and is_private(model.privacy_):
        return f"{summary}\n\n{steps_text(model.privacy_)}"
    return str(summary)


def describe(arguments: argparse.Namespace) -> None:
    entries = [*arguments.variables, *arguments.columns]
    listed = [name.strip() for entry in entries for name in _LISTED_VARIABLE.findall(entry)]
    if not listed:
        raise InputError("name the columns to describe after the file, as in: wages.csv wage age")
    console.check_destinations([arguments.budget, arguments.output], [arguments.file])
    variables = tuple(dict.fromkeys(map(parse_variable, listed)))
    spec = replace(_shared_spec(arguments), variables=variables, by=arguments.by)
    with _spending(arguments, spec, fitting.describe) as table:
        # The table is printed even if saving it fails, since its budget is already spent.
        try:
            if arguments.output:
                console.save(arguments.output, table.to_json())
        finally:
            print(table.to_json() if arguments.json else f"{table}\n", end="")
