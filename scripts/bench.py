"""Measure speed and memory side by side, and print a Markdown table."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from dprobgd.experiments.engine.provenance import provenance
from dprobgd.experiments.presentation.export import cells
from dprobgd.experiments.speed import commands, everyday, in_process, shapes
from dprobgd.experiments.speed.measuring import Measurement
from dprobgd.terminal import spell_out_what_cannot_be_encoded

FIGURE = "figure"
SUITES = {
    suite.__name__: suite
    for suite in (
        in_process.gradient_pass,
        in_process.fits,
        in_process.filtered_fit,
        in_process.small_fits,
        in_process.generation,
        in_process.growth,
        everyday.arrays,
        everyday.formulas,
        everyday.many_effects,
        everyday.logit,
        shapes.shapes,
        shapes.category,
        in_process.crossover,
        commands.fit_command,
        commands.beyond_memory,
        commands.start_up,
    )
}


def main() -> None:
    spell_out_what_cannot_be_encoded()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SUITES, FIGURE], default=[*SUITES, FIGURE])
    parser.add_argument("--figure", type=Path, default=Path("results/speed.png"))
    parser.add_argument("--profile", choices=["full", "quick"], default="full")
    arguments = parser.parse_args()
    rows = 10_000_000 if arguments.profile == "full" else 1_000_000
    print(f"n = {rows:,} and d = 10 unless stated. {provenance()['hardware']}\n")
    print("| Case | Measured | Ratio | Target | Met |\n| --- | --- | --- | --- | --- |")
    if FIGURE in arguments.only:
        times, growth = everyday.by_rows(rows)
        everyday.draw(times, arguments.figure)
        _print_rows(growth)
    for name in arguments.only:
        if name in SUITES:
            _print_rows(SUITES[name](rows))


def _print_rows(measurements: Iterable[Measurement]) -> None:
    for measurement in measurements:
        print(f"| {' | '.join(cells(pd.DataFrame([measurement.row()]))[1])} |", flush=True)


if __name__ == "__main__":
    main()
