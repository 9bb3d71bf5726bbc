"""The command's arguments and error handling.

The numerical code is imported only when a command runs, so that `--help` answers at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from dprobgd.errors import InputError, NoEstimateError
from dprobgd.forks import fork_guard
from dprobgd.spelling import spelled_for_command
from dprobgd.terminal import collect_garbage_seldom, spell_out_what_cannot_be_encoded
from dprobgd.text import is_delimiter, printable

_EXAMPLES = """\
examples:
  dprobgd example wages.csv
  dprobgd plan --rows 50000 --terms 6 --epsilon 1 --plot plan.png
  dprobgd plan wages.csv --formula "wage ~ age + region" --epsilon 1
  dprobgd fit wages.csv --target wage --epsilon inf
  dprobgd fit wages.csv --target wage --epsilon 1
  dprobgd fit wages.csv --target wage --epsilon 1 --output model.json --plot coefficients.png
  dprobgd fit wages.csv --target wage --epsilon 1 --bounds age=16:80 --levels region=north,south
  dprobgd fit readings.xlsx --target benzene --epsilon 0.5 --na=-200 --exclude sensor --json
  dprobgd fit panel.dta --formula "log(wage) ~ age + C(region)" --person id \\
      --epsilon 3 --budget budget.json --share 0.5
  dprobgd fit panel.dta --formula "union ~ age" --model logit --subset "age >= 25" --epsilon 1
  dprobgd describe wages.csv wage age region --by union --epsilon 1
  dprobgd compare short.json long.json --format latex
  dprobgd budget budget.json --statement
  dprobgd predict model.json new_rows.csv

Differential privacy adds noise to results, so that they tell little about any one
row or person. Epsilon is the privacy budget: a smaller one protects better and
gives wider confidence intervals. `dprobgd plan` helps to choose it.

What `fit` and `describe` print or save is safe to publish, unless it is marked
NOT FOR RELEASE. Their notes and errors (on the stderr stream) are not.
Every fit spends its budget anew, unless fits share one with --budget.
"""
_FORMULA_HELP = (
    "such as 'log(wage) ~ age + [educ ~ distance] | year'; "
    "'y ~ d + csw0(age, region)' gives several models for one charge"
)
_DELTA_HELP = (
    "about the chance that the guarantee fails (default: the lesser of 1e-6 and 1/n^2, "
    "for n rows or persons)"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Once(argparse.Action):
    """Refuses a repeated option, whose second value would otherwise silently replace the first."""

    def __call__(self, parser: Any, arguments: Any, value: Any, flag: str | None = None) -> None:
        if getattr(arguments, self.dest) is not None:
            advice = "; join tests with and" if self.dest == "subset" else ""
            parser.error(f"{flag} can be given only once{advice}")
        setattr(arguments, self.dest, value)


class _Version(argparse.Action):
    """Looks the version up only when it is asked for, which keeps `--help` quick."""

    def __call__(self, parser: Any, *_: Any) -> None:
        from importlib.metadata import version

        print(f"dprobgd {version('dprobgd')}")
        parser.exit()


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t"}.get(text, text)
    if not is_delimiter(text):
        raise argparse.ArgumentTypeError("must be one ASCII character, or 'tab'")
    return text


def _count(text: str) -> int:
    """Parse a whole number, which may be written as 1e6."""
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"must be a whole number, got {text!r}")


def _add_reading(parser: argparse.ArgumentParser, file_count: str | None = None) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs=file_count,
        help="text, xlsx, Parquet, Stata, SPSS or SAS; - for standard input",
    )
    add = parser.add_argument_group("reading (worked out from the file if not given)").add_argument
    add(
        "--na",
        action="append",
        default=[],
        metavar="CODE",
        help="a further code for missing; repeatable",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="the field separator")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add(
        "--header-line",
        type=int,
        metavar="N",
        help="the line with the column names; 0 if there is none, to name them c1, c2, ...",
    )
    add(
        "--header-rows",
        type=int,
        choices=range(1, 4),
        metavar="N",
        help="how many rows the column names take up",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--strict", action="store_true",
        help="guess no layout: the first line is the header, and every other line is a row")  # fmt: skip


def _add_row_options(parser: Any) -> None:
    add = parser.add_argument
    add("--person", metavar="COLUMN",
        help="protect all rows of a person together, and cluster the standard errors")  # fmt: skip
    add("--weights", metavar="COLUMN", help="sampling weights")
    add(
        "--subset",
        action=_Once,
        metavar="TEST",
        help="use only the rows that meet it, such as 'age >= 25'",
    )


def _add_model_options(parser: Any) -> None:
    add = parser.add_argument
    add("--model", choices=["ols", "rlm", "logit", "probit", "poisson"],
        help="default: rlm, the robust fit; ols for a formula with | or [d ~ z]")  # fmt: skip
    add("--contamination", type=float, metavar="SHARE",
        help="for rlm, the largest share of bad outcomes (default 0.1); 0 is ols")  # fmt: skip
    add("--exposure", action=_Once, metavar="COLUMN", help="for poisson, such as the time at risk")
    add("--cluster", action=_Once, metavar="COLUMN", help="cluster the standard errors")


def _add_spending_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `fit` and `describe` share."""
    add = parser.add_argument
    add("--epsilon", type=float,
        help="the privacy budget, such as 1; a budget file remembers it. "
        "inf rehearses on public or made-up rows, with no privacy")  # fmt: skip
    add("--delta", type=float, help=_DELTA_HELP)
    _add_row_options(parser)
    add(
        "--budget",
        type=Path,
        metavar="FILE",
        help="a file that keeps count of one budget for several fits; the first starts it",
    )
    add(
        "--share",
        type=float,
        help="the part of that budget to spend, such as 0.25; shares add up to 1",
    )
    add("--scheduler", metavar="ADDRESS", help="read Parquet data on the workers of a Dask cluster")
    add("--seed", type=int, help="make the noise repeatable; the result is then NOT private")


def _add_columns(parser: argparse.ArgumentParser, *extra_options: tuple[str, str, str]) -> None:
    add = parser.add_argument_group("columns (each option is repeatable)").add_argument
    for option, metavar, text in [
        *extra_options,
        ("--category", "A,B", "treat these columns as categories"),
        ("--number", "A,B", "treat these columns as numbers"),
        ("--bounds", "A=LOW:HIGH", "a range that is known without the data, which saves budget"),
        ("--levels", "A=X,Y,Z", "a category's levels, from a codebook; the first is the reference"),
    ]:
        add(option, action="append", default=[], metavar=metavar, help=text)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    model = parser.add_mutually_exclusive_group(required=True).add_argument
    model("--target", metavar="COLUMN", help="the outcome, to be regressed on all other columns")
    model("--formula", metavar="TEXT", help=_FORMULA_HELP)
    _add_model_options(parser)
    add("--no-intercept", action="store_true", help="fit a line through the origin")
    _add_spending_options(parser)
    only = ("--columns", "A,B", "use only these columns")
    _add_columns(parser, only, ("--exclude", "A,B", "leave these columns out"))
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--verbose", action="store_true", help="also list the steps that the budget went to")
    add("--output", type=Path, metavar="FILE", help="save the model as JSON; several are numbered")
    add("--plot", type=Path, metavar="FILE", help="draw the coefficients: .png, .pdf or .svg")


def _add_describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("variables", nargs="*", help="columns, or terms such as 'log(wage)'")
    parser.add_argument(
        "--by", action=_Once, metavar="COLUMN", help="describe them at each level of this category"
    )
    _add_spending_options(parser)
    _add_columns(parser, ("--columns", "A,B", "describe these columns"))
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--output", type=Path, metavar="FILE", help="save the table as JSON")


def _add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--epsilon", type=float, help="the privacy budget, for which to forecast the width")
    goal("--width", type=float,
        help="find the epsilon for intervals this many times as wide as without privacy")  # fmt: skip
    add("--share", type=float, help="this model's part of the budget (default: all that remains)")
    add("--delta", type=float, help=_DELTA_HELP)
    add("--plot", type=Path, metavar="FILE", help="draw width against epsilon: .png, .pdf or .svg")
    add = parser.add_argument_group("without a file").add_argument
    add("--rows", type=_count, metavar="N",
        help="the number of rows, or of persons if those are protected")  # fmt: skip
    add("--terms", type=_count, metavar="N",
        help="coefficients besides the intercept; a category with k levels has k - 1")  # fmt: skip
    with_file = parser.add_argument_group("with a file, as for fit")
    with_file.add_argument("--formula", metavar="TEXT", help=_FORMULA_HELP)
    with_file.add_argument(
        "--budget", type=Path, metavar="FILE", help="a budget file, which is read but not charged"
    )
    _add_model_options(with_file)
    _add_row_options(with_file)
    _add_columns(parser)
    _add_reading(parser, file_count="?")
    parser.set_defaults(seed=None)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("models", nargs="+", type=Path, metavar="MODEL", help="files saved by fit --output")
    add(
        "--format",
        choices=["text", "latex", "markdown", "html"],
        help="default: by the ending of --output, or text",
    )
    add("--ratios", action="store_true", help="show odds or rate ratios, with intervals")
    add("--keep", action="append", metavar="TERM", help="show only this term; repeatable")
    add("--drop", action="append", metavar="TERM", help="leave this term out; repeatable")
    add("--output", type=Path, metavar="FILE", help="save instead of printing")


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    about = "Linear regression that is differentially private and withstands wrong outcomes."
    parser = _Parser(prog="dprobgd", description=about, epilog=_EXAMPLES, formatter_class=layout)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=_EXAMPLES,
            formatter_class=layout,
            allow_abbrev=False,
        )

    _add_plan(
        command("plan", "forecast how much wider privacy makes the intervals; spends nothing")
    )
    fit = command("fit", "fit a private model to a table")
    _add_fit(fit)
    _add_reading(fit)
    describe = command("describe", "counts, means, quartiles and shares, overall or by group")
    _add_reading(describe)
    _add_describe(describe)
    predict = command("predict", "apply a saved model; prints a CSV with a line for each row")
    predict.add_argument("model", type=Path, help="a file saved by fit --output")
    _add_reading(predict)
    predict.add_argument("--output", type=Path, metavar="FILE", help="save instead of printing")
    _add_compare(command("compare", "put saved models side by side in a table for a paper"))
    budget = command("budget", "show what a budget file was spent on")
    budget.add_argument("file", type=Path, help="a file named by fit --budget")
    budget.add_argument(
        "--statement", action="store_true", help="print a paragraph for a paper's methods section"
    )
    example = command("example", "write a table of made-up wages to try the command on")
    example.add_argument("file", type=Path, help="a CSV file that does not exist yet")
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the arguments, including variables that follow an option, which argparse leaves over."""
    parser = _parser()
    arguments, others = parser.parse_known_args(argv)
    if arguments.command == "describe" and not any(other.startswith("-") for other in others):
        arguments.variables += others
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    return arguments


def _print_error(message: str, error: BaseException) -> None:
    """Print an error, followed by its notes, which say how much budget was spent."""
    print(printable(". ".join([message, *getattr(error, "__notes__", ())])), file=sys.stderr)


def _run(arguments: argparse.Namespace) -> None:
    """Call the function that has the command's name."""
    module = "spending" if arguments.command in ("fit", "describe") else "commands"
    getattr(import_module(f"dprobgd.cli.{module}"), arguments.command)(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    collect_garbage_seldom()
    spell_out_what_cannot_be_encoded()
    try:
        arguments = _arguments(argv)
        with fork_guard, spelled_for_command():
            _run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Discard further output, or Python would report the broken pipe when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, NoEstimateError, OSError, MemoryError) as error:
        _print_error(f"error: {str(error) or 'out of memory'}", error)
        return 1 if isinstance(error, NoEstimateError) else 2
    except KeyboardInterrupt as error:
        if hasattr(error, "__notes__"):
            _print_error("interrupted", error)
        return 130
    return 0
