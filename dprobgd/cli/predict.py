"""`dprobgd predict`."""

import argparse
import math
import sys

from dprobgd.cli import console
from dprobgd.errors import InputError
from dprobgd.reporting.loading import load_model
from dprobgd.reporting.model import TableModel


def run(arguments: argparse.Namespace) -> None:
    console.check_destinations([arguments.output], [arguments.model, arguments.file])
    model = load_model(arguments.model)
    if not isinstance(model, TableModel):
        raise InputError(f"{arguments.model} is a description, which predicts nothing")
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
