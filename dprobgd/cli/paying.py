"""Whose budget `dprobgd fit` spends: its own, or a share of a budget file's."""

import argparse
import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from dprobgd.analysis.account import Account, Charge, check_share
from dprobgd.analysis.dataset import Dataset
from dprobgd.analysis.fitting import Fit
from dprobgd.analysis.known import Known
from dprobgd.analysis.model import TableModel
from dprobgd.analysis.options import FitOptions
from dprobgd.errors import InputError
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.curator import Curator, check_delta, check_epsilon, default_delta
from dprobgd.progress import showing_progress


class Payer:
    """Making one refuses a budget that will not do, before the table is read."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._file, self._share = arguments, None, 1.0
        epsilon, delta = arguments.epsilon, arguments.delta
        if epsilon is not None:
            check_epsilon("--epsilon", epsilon)
        if delta is not None:
            check_delta("--delta", delta)
        if (arguments.budget is None) != (arguments.share is None):
            raise InputError("--budget FILE and --share go together")
        if arguments.budget is not None:
            from dprobgd.analysis.budget_file import BudgetFile

            self._file = BudgetFile(arguments.budget)
            self._share = check_share("--share", arguments.share)
            if self._file.exists():
                account = self._file.check(epsilon, delta, self._share)
                epsilon, delta = account.epsilon, account.delta
            elif epsilon is None:
                raise InputError(f"there is no budget {arguments.budget}; --epsilon starts one")
        if epsilon is None:
            raise InputError("the following arguments are required: --epsilon")
        self._epsilon, self._delta = epsilon, delta

    def fit(self, dataset: Dataset, options: FitOptions, notes: list[str]) -> TableModel:
        units, unit, seed = dataset.outline.units, dataset.unit, self._arguments.seed
        account = Account(self._epsilon, self._delta or default_delta(units), dataset.person)
        if account.delta * units >= 1:
            notes.append(f"--delta is 1/{unit} or more, which permits publishing whole {unit}.")
        if (file := self._file) is None:
            return self._run(Fit(dataset, options), account, seed, notes)

        table = self._table_key(dataset, options)
        known = file.known(table) if table and file.exists() else Known()
        fit = Fit(dataset, options, known)
        account = file.charge(account, Charge(options.description, self._share, seed is not None))
        notes.append(
            f"{'Charged' if account.charges[1:] else 'Started'} {self._arguments.budget}: this fit "
            f"takes {self._share:g}, and {account.remaining:.12g} remains."
        )
        # Each charge has noise of its own, even under one seed.
        seeds = None if seed is None else np.random.default_rng([seed, len(account.charges)])
        try:
            return account.vouch_for(self._run(fit, account, seeds, notes), self._share)
        finally:
            try:
                if table:
                    file.keep(table, known)
            except InputError as error:
                notes.append(f"Later fits will pay again for this one's scales and levels: {error}")

    def _run(self, fit: Fit, account: Account, seed: Any, notes: list[str]) -> TableModel:
        curator = Curator(account.epsilon, account.delta, seed)
        with showing_progress(curator):
            return fit.run(Budget(curator, self._share), notes)

    def _table_key(self, dataset: Dataset, options: FitOptions) -> str | None:
        """The same for fits that may share released facts. No cell has a say in it.

        What a seeded fit released is not private, so it must never reach another fit.
        """
        path = self._arguments.file
        if self._arguments.seed is not None or not path.is_file():
            return None
        reading = replace(options, formula=None, contamination=0.0, weights=None)
        outline = dataset.outline
        public = path.name, path.stat().st_mtime_ns, outline.header, outline.units, reading
        return hashlib.sha256(ascii(public).encode()).hexdigest()[:16]
