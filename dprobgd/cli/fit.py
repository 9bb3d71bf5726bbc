"""`dprobgd fit`."""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dprobgd import checks
from dprobgd.auto.bounds import pair
from dprobgd.cli import console
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.curator import Curator, check_delta, check_epsilon, default_delta
from dprobgd.privacy.ledger import Release
from dprobgd.tables import names
from dprobgd.tables.columns import is_present
from dprobgd.tables.model import FitOptions, fit_table
from dprobgd.tables.model_file import to_json
from dprobgd.tables.reading import Table
from dprobgd.text import printable

T = TypeVar("T")

_USUAL_CODES = {-99, -200, -999, -9999, -99999, 999, 9999, 99999, 999999}
_PLOT_FORMATS = ("png", "pdf", "svg")


class _CuratorWithProgress(Curator):
    bar: Any

    def publish(self, release: Release, exact: Any, add_noise: Callable[[], T]) -> T:
        self.bar.set_postfix_str(release.name, refresh=False)
        self.bar.update()
        return super().publish(release, exact, add_noise)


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


def _options(arguments: argparse.Namespace) -> FitOptions:
    check_epsilon("--epsilon", arguments.epsilon)
    if arguments.delta is not None:
        check_delta("--delta", arguments.delta)
    if arguments.seed is not None:
        checks.whole("--seed", arguments.seed, 0)
    if arguments.plot:
        checks.choice("the ending of --plot", arguments.plot.suffix[1:].lower(), _PLOT_FORMATS)
    console.check_destinations([arguments.output, arguments.plot], [arguments.file])
    return FitOptions(
        target=arguments.target,
        contamination=checks.share("--contamination", arguments.contamination),
        fit_intercept=not arguments.no_intercept,
        bounds=dict(map(_bounds, arguments.bounds)),
        levels=dict(map(_levels, arguments.levels)),
        na=tuple(arguments.na),
    )


def _missing_note(table: Table) -> list[str]:
    if not (lost := table.rows - np.count_nonzero(table.complete)):
        return []
    gaps = Counter({name: np.count_nonzero(~is_present(c)) for name, c in table.columns.items()})
    worst = ", ".join(f"{count:,} in {name!r}" for name, count in gaps.most_common(3) if count)
    return [f"{lost:,} of {table.rows:,} rows have a missing cell and count for nothing ({worst})."]


def _code_notes(table: Table) -> list[str]:
    """Point out an extreme value that many cells share and that looks like a code for missing."""
    holders: dict[float, list[str]] = {}
    for name, column in table.columns.items():
        if isinstance(column, np.ndarray):
            sample = column[:: 1 + table.rows // 100_000]
            for extreme in {np.fmin.reduce(sample), np.fmax.reduce(sample)} & _USUAL_CODES:
                if np.count_nonzero(sample == extreme) > len(sample) / 200:
                    holders.setdefault(float(extreme), []).append(name)
    return [
        f"Many cells of {', '.join(map(repr, columns[:3]))}{' and others' * (len(columns) > 3)} are "
        f"{code:g}. If that means missing, pass --na={code:g}."
        for code, columns in holders.items()
    ]


def _target_note(table: Table, options: FitOptions) -> list[str]:
    y = table.columns[names.find(options.target, table.columns)]
    if (
        options.contamination
        and isinstance(y, np.ndarray)
        and np.count_nonzero(y == 0) > table.rows / 2
    ):
        return [
            "The target is mostly 0. Unless the other values are errors, pass --contamination 0."
        ]
    return []


def run(arguments: argparse.Namespace) -> None:
    options = _options(arguments)
    reading = replace(
        console.read_options(arguments),
        target=options.target,
        only=tuple(arguments.columns) or None,
        exclude=tuple(arguments.exclude),
        numbers=tuple(arguments.number),
        categories=(*arguments.category, *options.levels),
    )
    table = console.read(arguments.file, reading)
    missing = _missing_note(table)
    delta = default_delta(table.rows) if arguments.delta is None else arguments.delta
    notes = table.notes + missing + _code_notes(table) + _target_note(table, options)
    if delta * table.rows >= 1:
        notes.append("--delta is 1/rows or more, which permits publishing whole rows.")
    curator = _CuratorWithProgress(arguments.epsilon, delta, arguments.seed)
    try:
        with console.progress_bar("fitting", " releases") as curator.bar:
            model = fit_table(table, options, curator)
    except NoEstimateError as error:
        raise NoEstimateError(" ".join([str(error), *missing])) from None
    console.tell_holder(notes)

    # Saved before it is printed, and printed even if it cannot be saved: the budget is spent.
    try:
        if arguments.output:
            console.save(arguments.output, to_json(model))
        if arguments.plot:
            from dprobgd.cli.plot import draw

            console.save(arguments.plot, draw(model, arguments.plot.suffix[1:].lower()))
    finally:
        heading = f"Private, robust regression of {printable(model.target)}"
        print(to_json(model) if arguments.json else f"{heading}\n\n{model.summary()}\n", end="")
