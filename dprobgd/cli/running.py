"""What `dprobgd fit` and `dprobgd describe` share: their options, and reading and paying."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from dprobgd import checks
from dprobgd.analysis.options import FitOptions
from dprobgd.analysis.spending import Payer, Receipt, Terms
from dprobgd.analysis.table_keys import table_key, version_of
from dprobgd.bounds import pair
from dprobgd.cli import console
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.formula.parsing import parse_condition
from dprobgd.privacy.account import check_share
from dprobgd.privacy.curator import check_budget, check_delta
from dprobgd.reporting.description import Description
from dprobgd.reporting.model import TableModel
from dprobgd.sources.cluster import connected
from dprobgd.sources.dataset import Dataset
from dprobgd.sources.opening import open_parts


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


def shared_options(arguments: argparse.Namespace) -> FitOptions:
    if arguments.seed is not None:
        checks.whole("--seed", arguments.seed, 0)
    return FitOptions(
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


def _terms(arguments: argparse.Namespace) -> tuple[Terms, float]:
    """The budget and the share of it, which are refused here before the table is read."""
    if arguments.epsilon is not None:
        check_budget("--epsilon", arguments.epsilon)
    if arguments.delta is not None:
        check_delta("--delta", arguments.delta)
    if (arguments.budget is None) != (arguments.share is None):
        raise InputError(
            "--budget FILE and --share go together: the file keeps count, and the share is the "
            "part of its budget that this command spends"
        )
    share = 1.0 if arguments.share is None else check_share("--share", arguments.share)
    terms = Terms(arguments.epsilon, arguments.delta, arguments.budget)
    if terms.file and (account := terms.file.check(None, None)):
        account.refuse_overdraft(share)
    return terms, share


@contextmanager
def spending(
    arguments: argparse.Namespace, options: FitOptions
) -> Iterator[TableModel | Description]:
    """Gives the result. An error in the block, as in the fit, says what was spent."""
    (terms, share), address = _terms(arguments), arguments.scheduler
    with Receipt() as receipt:
        with nullcontext() if address is None else connected("--scheduler", address):
            model = _fit(arguments, options, terms, share, receipt)
        yield model


def _fit(
    arguments: argparse.Namespace, options: FitOptions, terms: Terms, share: float, receipt: Receipt
) -> TableModel | Description:
    on_dask, version = arguments.scheduler is not None, version_of(arguments.file)
    with console.reading_progress() as progress:
        parts = open_parts(arguments.file, options.reading, progress, on_dask=on_dask)
        dataset = Dataset.of(parts, options.person)
    notes = list(dataset.notes)
    account, key = terms.account_for(dataset, notes), None
    if terms.file:
        key = table_key(version, dataset.outline, options)
    else:
        account.identity = None
    payer = Payer(dataset, account, terms.file, key, arguments.seed)
    try:
        model = payer.fit(options, share, notes, receipt, shows_progress=True)
    except (InputError, NoEstimateError) as error:
        # The notes often hold the cause, and an error is one line.
        message = " ".join([str(error).rstrip(".") + ".", *notes]) if notes else str(error)
        raise (NoEstimateError if isinstance(error, NoEstimateError) else InputError)(
            message
        ) from None
    if terms.file:
        notes.append(f"Charged {arguments.budget}. {receipt.text}")
    elif arguments.budget:
        notes.append(f"This is a rehearsal, so {arguments.budget} was neither read nor charged.")
    console.tell_holder(notes)
    return model
