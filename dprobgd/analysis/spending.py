"""Paying for a fit from an account. The command and `Analysis` both pay here."""

import json
import math
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from dprobgd.analysis.describing import Describing
from dprobgd.analysis.fitting import Fit
from dprobgd.analysis.known import Known, from_document, to_document
from dprobgd.analysis.options import FitOptions
from dprobgd.errors import InputError, NoEstimateError, RefusalError
from dprobgd.privacy.account import Account, Book, MemoryBook, give_back, withdraw
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.curator import default_delta
from dprobgd.progress import showing_progress
from dprobgd.reporting.description import Description
from dprobgd.reporting.model import TableModel
from dprobgd.sources.dataset import Dataset

if TYPE_CHECKING:
    from dprobgd.privacy.budget_file import BudgetFile

# Within `run`, released values alone decide these. Any other error may have come from the cells.
_PUBLIC_STOPS = (NoEstimateError, RefusalError)


class Terms:
    """The budget as the user gave it. Making one refuses one that will not do, before any reading.

    Attributes:
        file: None if there is none, and in a rehearsal, which neither reads nor writes it.
    """

    def __init__(self, epsilon: float | None, delta: float | None, path: Path | None) -> None:
        self.file: BudgetFile | None = None
        if path is not None and epsilon != math.inf:
            from dprobgd.privacy import budget_file

            self.file = budget_file.BudgetFile(path)
            if account := self.file.check(epsilon, delta):
                epsilon, delta = account.epsilon, account.delta
            elif epsilon is None:
                raise InputError(
                    f"there is no budget file {path}; check the path. For a new budget, "
                    "--epsilon starts one"
                )
        if epsilon is None:
            raise InputError("--epsilon is required: it is the privacy budget, such as 1")
        self._epsilon, self._delta = epsilon, delta

    def account_for(self, dataset: Dataset, notes: list[str]) -> Account:
        """One with no charges. `notes` are added to."""
        units, unit = dataset.outline.units, dataset.unit
        account = Account(self._epsilon, self._delta or default_delta(units), dataset.person)
        if account.delta * units >= 1:
            notes.append(
                f"--delta is at least 1 over the number of {unit}. A guarantee so weak would permit "
                f"publishing whole {unit}; leave it out to get a safe one."
            )
        return account


class Receipt:
    """Adds what was spent and what is left to any error that leaves its block after a charge."""

    text = ""

    def enter(self, account: Account, place: int) -> None:
        """For the charge of `account` at `place`."""
        charge = account.charges[place]
        if charge.asked is None:
            spent = f"This fit spent its whole share of the budget, {charge.share:.6g}"
        else:
            spent = (
                f"This fit stopped early, so it spent only {charge.share:.6g} of the budget and not "
                f"its share of {charge.asked:.6g}"
            )
        self.text = f"{spent}; {account.remaining:.12g} is left."
        if account.is_rehearsal:
            self.text += " This is a rehearsal, so no real budget was touched."
        elif account.identity is None:
            self.text += " Without --budget, nothing keeps count of that for later fits."

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self.text and isinstance(error, InputError | NoEstimateError):
            message = str(error)
            error.args = (f"{message}{'.' * (not message.endswith(('.', '?')))} {self.text}",)
        elif self.text and error:
            error.add_note(self.text)


class Payer:
    """Fits models to `dataset`, each on a share of one account, which is in `file` or in memory.

    Attributes:
        terms: The account as it would be started.
    """

    def __init__(
        self,
        dataset: Dataset,
        terms: Account,
        file: "BudgetFile | None",
        table: str | None,
        seed: int | None,
    ) -> None:
        """`table` is the name under which the file may keep what is released of the table."""
        self._dataset, self.terms, self._file, self.seed = dataset, terms, file, seed
        self._book: Book = file or MemoryBook(terms)
        # What a seeded fit released is not private, so it must never reach an unseeded one.
        self._table = table if seed is None else None
        self._released = "null"

    @property
    def account(self) -> Account:
        """As it stands now, with what others have charged to the file."""
        return self._book.balance(self.terms)

    def known(self) -> Known:
        kept = self._file.released(self._table) if self._file and self._table else None
        return from_document(kept or json.loads(self._released))

    def fit(
        self,
        options: FitOptions,
        share: float,
        notes: list[str],
        receipt: Receipt,
        *,
        shows_progress: bool,
    ) -> TableModel | Description:
        """What can be refused at no cost is refused before the charge. `notes` are added to."""
        released, options = self.known(), replace(options, is_rehearsal=self.terms.is_rehearsal)
        fit = (Describing if options.variables else Fit)(self._dataset, options, released)
        account, budget = withdraw(self._book, self.terms, options.description, share, self.seed)
        receipt.enter(account, place := len(account.charges) - 1)
        # The amount is public, so it is settled before `explaining` looks at the cells.
        with fit.explaining():
            try:
                with showing_progress(budget.curator, shown=shows_progress):
                    return fit.run(budget, notes).charged(account, share)
            except _PUBLIC_STOPS:
                receipt.enter(self._give_back(account, budget, notes), place)
                raise
            finally:
                self._keep(released, notes)

    def _give_back(self, account: Account, budget: Budget, notes: list[str]) -> Account:
        try:
            return give_back(self._book, account, budget)
        except InputError as error:
            notes.append(f"What the fit did not use could not be given back: {error}")
            return account

    def _keep(self, released: Known, notes: list[str]) -> None:
        document = to_document(released)
        self._released = json.dumps(document)
        try:
            if self._file and self._table:
                self._file.keep(self._table, document)
        except InputError as error:
            notes.append(f"Later fits may pay again for this one's scales and levels: {error}")
