"""Settling what each column is: by declaration, by the file's own schema, or by noisy votes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dprobgd.analysis import votes
from dprobgd.analysis.features import Feature, LeftOut
from dprobgd.analysis.levels import LevelFinder
from dprobgd.analysis.poll import Poll
from dprobgd.analysis.votes import Kind, Vote
from dprobgd.arrays import Mask
from dprobgd.errors import NoEstimateError
from dprobgd.privacy.budget import Budget
from dprobgd.reading import cells, encodings
from dprobgd.reading.columnar import DATES
from dprobgd.reading.options import Format
from dprobgd.reading.table import Table

ID_REASONS = {
    Kind.NUMBER: "looks like an ID, counting the rows",
    Kind.CATEGORY: "looks like an ID, with most values distinct",
}
_REASONS = {Kind.EMPTY: "is empty, or nearly", Kind.DATE: DATES}


@dataclass(frozen=True)
class Declared:
    """What the user says of the columns, under the table's own names for them.

    Attributes:
        kept: Columns that are not to be taken for IDs.
    """

    numbers: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    kept: frozenset[str] = frozenset()
    na: tuple[str, ...] = ()
    format: Format = Format()

    def is_category(self, name: str) -> bool:
        return name in self.categories or name in self.levels


class Schema:
    """What is settled about the columns of `table`. A column is paid for once, when first wanted.

    `voters` marks the rows that may vote; None stands for all. Whether a row is one must depend on
    that row alone.

    Attributes:
        marks, settled: By column. Both are safe to publish.
    """

    def __init__(self, table: Table, declared: Declared) -> None:
        self._table, self._declared = table, declared
        self.marks: dict[str, str | None] = {}
        self.settled: dict[str, Feature | LeftOut] = {}

    def number(self, name: str) -> Feature:
        """A column as numbers, whatever it holds. Its mark must be settled."""
        return Feature(
            name, mark=self.marks[name], strict=self._declared.format.decimal is not None
        )

    def settle_marks(
        self, names: Sequence[str], budget: Budget, voters: Mask | None = None
    ) -> None:
        table, declared = self._table, self._declared
        columns = {
            name: table.columns[name]
            for name in names
            if name not in self.marks and not declared.is_category(name)
        }
        if declared.format.decimal or not columns:
            self.marks |= dict.fromkeys(columns, declared.format.decimal)
            return
        # Where commas part the fields, few programs write them in numbers too.
        default = "." if table.delimiter == "," else None
        self.marks |= votes.vote_on_marks(_poll(budget, names), columns, default, voters)

    def settle(
        self, names: Sequence[str], budget: Budget, voters: Mask | None = None
    ) -> list[Feature | LeftOut]:
        """Raises `NoEstimateError` if the voters are too few to be seen."""
        self.settle_marks(names, budget, voters)
        if new := [name for name in names if name not in self.settled]:
            poll = _poll(budget, new)
            voted = self._vote_on_kinds(new, poll, voters)
            self._leave_out_ids(voted, poll, voters)
            self._find_levels(
                [name for name in new if name not in self.settled], voted, budget, voters
            )
        return [self.settled[name] for name in names]

    def _vote_on_kinds(self, names: list[str], poll: Poll, voters: Mask | None) -> dict[str, Vote]:
        table, declared, voted = self._table, self._declared, {}
        for name in names:
            column = table.columns[name]
            if column.unfit and not (column.unfit == DATES and declared.is_category(name)):
                self.settled[name] = LeftOut(name, column.unfit)
            elif name in declared.numbers and not declared.is_category(name):
                self.settled[name] = self.number(name)
            elif not declared.is_category(name):
                vote = votes.vote_on_kind(poll, column, declared.na, self.marks[name], voters)
                if vote is None:
                    cause = f"what {name!r} holds cannot be seen through the noise"
                    raise NoEstimateError.too_few_rows(cause, table.rows, max(3 * table.rows, 1000))
                if vote.kind in _REASONS:
                    self.settled[name] = LeftOut(name, _REASONS[vote.kind])
                else:
                    voted[name] = vote
        return voted

    def _leave_out_ids(self, voted: dict[str, Vote], poll: Poll, voters: Mask | None) -> None:
        suspects = {
            name: (self._table.columns[name], vote, self.marks[name])
            for name, vote in voted.items()
            if name not in self._declared.kept or vote.kind is Kind.MIXED
        }
        ids = votes.vote_on_ids(poll, suspects, voters)
        for name, vote in voted.items():
            if name in ids and vote.kind is not Kind.MIXED:
                self.settled[name] = LeftOut(name, ID_REASONS[vote.kind])
            elif name in ids or vote.kind is Kind.NUMBER:
                # Numbers that are mostly distinct are measurements, whatever words are among them.
                self.settled[name] = self.number(name)

    def _find_levels(
        self, names: list[str], voted: dict[str, Vote], budget: Budget, voters: Mask | None
    ) -> None:
        if not names:
            return
        table, declared = self._table, self._declared
        finder = LevelFinder(budget, len(names), table.rows, declared.na, voters)
        for name in names:
            column, levels, encoding = table.columns[name], declared.levels.get(name), None
            if levels is None:
                found = finder.find(column, table.undecoded_names)
                vote = voted.get(name)
                if vote and vote.kind is Kind.MIXED and not found.are_few(vote.filled):
                    self.settled[name] = self.number(name)
                    continue
                levels, encoding = found.named(), found.encoding
            else:
                encoding = encodings.code_page(table.undecoded_names)
            keys = set(map(cells.value_key, levels))
            labels = [
                pair for pair in column.labels.items() if keys & {*map(cells.value_key, pair)}
            ]
            feature = Feature(name, levels, encoding=encoding, labels=tuple(labels))
            self.settled[name] = finder.pooled(feature, column) if levels else feature


def _poll(budget: Budget, names: Sequence[str]) -> Poll:
    # One question for each column's kind, one for the decimal mark and one for IDs.
    return Poll(budget, len(names) + 2)
