"""`dprobgd describe`."""

import argparse
import re
from dataclasses import replace

from dprobgd.cli import console
from dprobgd.cli.running import shared_options, spending
from dprobgd.errors import InputError
from dprobgd.formula.parsing import parse_variable
from dprobgd.reporting.description import Description

# All up to a comma that no bracket or backtick holds.
_BETWEEN_NAMES = re.compile(r"(?:`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^,])+")


def run(arguments: argparse.Namespace) -> None:
    entries = [*arguments.variables, *arguments.columns]
    listed = [name.strip() for entry in entries for name in _BETWEEN_NAMES.findall(entry)]
    if not listed:
        raise InputError("name the columns to describe after the file, as in: wages.csv wage age")
    console.check_destinations([arguments.budget, arguments.output], [arguments.file])
    variables = tuple(dict.fromkeys(map(parse_variable, listed)))
    options = replace(shared_options(arguments), variables=variables, by=arguments.by)
    with spending(arguments, options) as table:
        assert isinstance(table, Description)
        # Saved before it is printed, and printed even if it cannot be saved: the budget is spent.
        try:
            if arguments.output:
                console.save(arguments.output, table.to_json())
        finally:
            print(table.to_json() if arguments.json else f"{table}\n", end="")
