"""`dprobgd fit`."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from dprobgd import checks
from dprobgd.analysis.fitting import FitOptions, fit_table
from dprobgd.analysis.model_file import to_json
from dprobgd.auto.bounds import pair
from dprobgd.cli import console
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.privacy.curator import Curator, check_delta, check_epsilon, default_delta
from dprobgd.privacy.ledger import Release
from dprobgd.reading.table import read_table
from dprobgd.text import printable

T = TypeVar("T")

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
        only=tuple(arguments.columns) or None,
        exclude=tuple(arguments.exclude),
        numbers=tuple(arguments.number),
        categories=tuple(arguments.category),
        format=console.file_format(arguments),
    )


def run(arguments: argparse.Namespace) -> None:
    options = _options(arguments)
    with console.reading_progress() as progress:
        table = read_table(arguments.file, options.reading, progress)
    notes = list(table.notes)
    delta = default_delta(table.rows) if arguments.delta is None else arguments.delta
    if delta * table.rows >= 1:
        notes.append("--delta is 1/rows or more, which permits publishing whole rows.")
    curator = _CuratorWithProgress(arguments.epsilon, delta, arguments.seed)
    try:
        with console.progress_bar("fitting", " releases") as curator.bar:
            model = fit_table(table, options, curator, notes)
    except (InputError, NoEstimateError) as error:
        # The notes often hold the cause, and an error is one line.
        message = " ".join([str(error).rstrip(".") + ".", *notes]) if notes else str(error)
        raise (NoEstimateError if isinstance(error, NoEstimateError) else InputError)(
            message
        ) from None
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
