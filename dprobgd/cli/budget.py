"""`dprobgd budget`."""

import argparse

from dprobgd.privacy.account import Charge
from dprobgd.privacy.budget_file import BudgetFile
from dprobgd.reporting.statement import statement
from dprobgd.text import aligned, printable, rounded_up


def _described(charge: Charge) -> str:
    stopped = "" if charge.asked is None else f" (stopped early; asked for {charge.asked:.6g})"
    return charge.model + " (seeded)" * charge.seeded + stopped


def run(arguments: argparse.Namespace) -> None:
    account = BudgetFile(arguments.file).account()
    if arguments.statement:
        print(statement(account))
        return
    unit = "row" if account.person is None else f"person, by {account.person!r}"
    rows = [
        [str(place), _described(charge), f"{charge.share:.6g}"]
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
