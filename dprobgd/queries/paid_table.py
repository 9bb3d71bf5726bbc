"""The view of a table that one fit gets, once the fit's share of the budget has been charged."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter

from dprobgd.advice import causes
from dprobgd.advice import fit as advice
from dprobgd.advice.causes import ColumnUses
from dprobgd.advice.notes import gathered
from dprobgd.errors import NoEstimateError, RefusalError
from dprobgd.formula.parsing import Formula
from dprobgd.formula.spec import Spec
from dprobgd.privacy.account import Account
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.ledger import PrivacyReport
from dprobgd.queries.cells import PrivateCells
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.table.changes import feature_rows
from dprobgd.table.design import Described, Design, Prepared
from dprobgd.table.expressions import Subset
from dprobgd.table.features import Feature
from dprobgd.table.partitions import Partitions
from dprobgd.table.rows import PartitionedRows
from dprobgd.table.table import Outline, Table


class PaidTable:
    """All that the schema and the solver get of a table. Its views answer only through `budget`.

    It also shows the raw cells to `advice`, whose notes go to the data's holder. The notes cannot be read
    back through this object.

    Attributes:
        share: The share of the whole budget that was charged for `budget`.
        budget_id: The identity of the account that was charged.
    """

    def __init__(
        self, table: Table, spec: Spec, account: Account, budget: Budget, notes: list[str]
    ) -> None:
        self._table, self._spec, self._account, self._notes = table, spec, account, notes
        self.outline, self.budget = table.outline, budget
        self.share, self.budget_id = account.charges[-1].share, account.identity
        self._subset: Subset | None = None
        self._prepared: Partitions[Prepared] | None = None

    @cached_property
    def _counted(self) -> Table:
        """The table that `cells` counts.

        A private count sees one row of each person. A rehearsal, which has an infinite ε, counts all rows
        so that it misses no level.
        """
        if self._account.is_rehearsal and self.outline.person is not None:
            return self._table.without_persons()
        return self._table

    @property
    def counted(self) -> Outline:
        """The outline of the units that `cells` counts."""
        return self._counted.outline

    def cells(self, required: Feature | None = None, subset: Subset | None = None) -> PrivateCells:
        """A view for counting raw cells, in the rows of `subset` that have a value of `required`."""
        self._subset = subset or self._subset
        return PrivateCells(self._counted, self.budget, required, self._spec.na, subset)

    def rows(self, design: Design, formulas: Sequence[Formula]) -> PrivateRows:
        """A view of a fit's rows, for the solver. `design` has the features of each formula in turn."""
        self._prepared = prepared = self._table.parts.map(design.prepare)
        declared = self._spec.declared(self.outline)
        spec = self._spec.with_formulas(formulas) if formulas else self._spec
        notes = gathered(partial(advice.on_fit, prepared, design, declared, spec))
        self._notes += [note for note in notes if note not in self._notes]
        return PrivateRows(PartitionedRows(prepared.map(attrgetter("rows"))), self.budget)

    def features(
        self, design: Design, features: tuple[Feature, ...], required: tuple[Feature, ...]
    ) -> PrivateRows:
        """A view of a fitted model's `features` in its rows, for average effects. See `feature_rows`."""
        parts = self._table.parts.map(partial(feature_rows, design, features, required))
        return PrivateRows(PartitionedRows(parts), self.budget)

    def values(self, variable: Described) -> PrivateRows:
        """A view of one variable's rows, for summary statistics."""
        self._notes += gathered(partial(advice.on_description, self._table, variable))
        return PrivateRows(PartitionedRows(self._table.parts.map(variable.rows)), self.budget)

    def tell_holder(self, note: str) -> None:
        self._notes.append(note)

    def report(self) -> PrivacyReport:
        """The report of this fit's ledger, with the (ε, δ) of the whole account.

        The fit may use what earlier fits released, so its own ledger would understate ε.
        """
        account = self._account
        return replace(self.budget.curator.report(), epsilon=account.epsilon, delta=account.delta)

    @contextmanager
    def explaining(self, uses: ColumnUses) -> Iterator[None]:
        """If the fit fails and the raw cells show why, raise an error that names the cause instead."""
        try:
            yield
        except (NoEstimateError, RefusalError) as error:
            # The cause is not private, so nothing may be released once it is known.
            self.budget.stop()
            causes.explain(error, self._table, uses, self._spec.na, self._subset, self._prepared)
            raise
