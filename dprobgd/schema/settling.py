"""Settling what each column is: by declaration, by the file's own schema, or by private counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from dprobgd.arrays import Mask
from dprobgd.errors import NoEstimateError
from dprobgd.privacy.budget import Budget
from dprobgd.queries.cells import CellLooks, CountedUnits, Eligible
from dprobgd.queries.private_cells import PrivateCells
from dprobgd.reading import encodings
from dprobgd.reading.columnar import DATES
from dprobgd.reading.options import Format
from dprobgd.reading.table import Table
from dprobgd.schema.counting import Questions
from dprobgd.schema.date_order import find_orders
from dprobgd.schema.features import Feature, LeftOut
from dprobgd.schema.hidden_levels import HiddenLevels, find_hidden
from dprobgd.schema.ids import find_ids
from dprobgd.schema.kinds import Kind, Verdict, find_kind
from dprobgd.schema.levels import LevelFinder, Levels
from dprobgd.schema.marks import find_marks
from dprobgd.schema.settled import Category, Settled
from dprobgd.sources.dataset import Dataset

ID_REASONS = {
    Kind.NUMBER: "looks like an ID, counting the rows",
    Kind.CATEGORY: "looks like an ID, with most values distinct",
}
EMPTY = "is empty, or nearly"
_REASONS = {Kind.EMPTY: EMPTY, Kind.DATE: DATES}


@dataclass(frozen=True)
class Declared:
    """What the user says of the columns, under the table's own names for them.

    Attributes:
        kept: Columns that are not to be taken for IDs.
    """

    numbers: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    kept: frozenset[str] = frozenset()
    na: tuple[str, ...] = ()
    format: Format = Format()

    def is_category(self, name: str) -> bool:
        return name in self.categories or name in self.levels


class Schema:
    """Settles columns into `known`. A column is paid for once, when it is first wanted."""

    def __init__(self, dataset: Dataset, declared: Declared, known: Settled | None = None) -> None:
        self._dataset, self._outline, self.declared = dataset, dataset.outline, declared
        self.known = known or Settled()
        self._subset: Eligible | None = None
        self._units: float = self._outline.units

    def restrict(self, subset: Eligible, budget: Budget) -> None:
        """Find levels among these rows alone from now on. What is then settled serves no other model."""
        known, self._subset = self.known, subset
        kinds = {n: k for n, k in known.kinds.items() if isinstance(k, LeftOut) or k.levels is None}
        self.known = Settled(known.marks, kinds)
        (count,) = PrivateCells(self._dataset, subset).count({0: CountedUnits()}).values()
        units = _questions(budget, ()).ask(
            "subset", count, self._outline.units, lambda c: bool(c.visible[0])
        )
        self._units = max(float(units.noisy[0]), units.deviation, 1.0)

    def hidden_levels(self, name: str, budget: Budget, limit: int, most: float) -> HiddenLevels:
        """See `find_hidden`. Declared levels are taken to be all."""
        if levels := self.declared.levels.get(name):
            return HiddenLevels(self.with_levels(name, levels), self._units, 0.0, 1.0)

        def as_feature(found: Levels, names: tuple[str, ...]) -> Feature:
            return self.with_levels(name, names, found.encoding, by_name=True)

        sealed = self._cells(None, self._subset).levels([name], self.declared.na)[name]
        return find_hidden(budget, sealed, self._units, as_feature, limit, most)

    def number(self, name: str) -> Feature:
        """A column as numbers, whatever it holds. Its mark must be settled."""
        strict = self.declared.format.decimal is not None
        return Feature(name, mark=self.known.marks[name], strict=strict)

    def with_levels(
        self,
        name: str,
        levels: tuple[str, ...],
        encoding: str | None = None,
        *,
        by_name: bool | None = None,
    ) -> Feature:
        """A column as a category with these levels, at no cost. See `Codebook.pairs`."""
        labels = self._outline.codebooks[name].pairs(levels, by_name=by_name)
        encoding = encoding or encodings.code_page(self._outline.undecoded_names)
        return Feature(name, levels, encoding=encoding, labels=labels)

    def _with_found(self, name: str, found: Levels) -> Feature:
        return self.with_levels(name, found.named(), found.encoding, by_name=True)

    def _cells(self, required: Feature | None, subset: Eligible | None = None) -> PrivateCells:
        eligible = partial(_present, required, self.declared.na, subset) if required else subset
        return PrivateCells(self._dataset, eligible)

    def settle_marks(
        self, names: Sequence[str], budget: Budget, required: Feature | None = None
    ) -> None:
        marks, declared = self.known.marks, self.declared
        new = [name for name in dict.fromkeys(names) if name not in marks]
        if declared.format.decimal or not new:
            marks |= dict.fromkeys(new, declared.format.decimal)
            return
        # Where commas part the fields, few programs write them in numbers too.
        default = "." if self._outline.delimiter == "," else None
        table = self._cells(required)
        marks |= find_marks(_questions(budget, names), table, new, default)

    def date_orders(self, names: Sequence[str], budget: Budget) -> dict[str, bool | None]:
        """Whether the day comes first, in those columns that are not typed as dates."""
        texts = [name for name in names if self._outline.unfit[name] != DATES]
        return find_orders(_questions(budget, names), self._cells(None), texts) if texts else {}

    def settle(
        self,
        names: Sequence[str],
        budget: Budget,
        required: Feature | None = None,
        categories: Sequence[Category] = (),
    ) -> list[Feature | LeftOut]:
        """What `names` are. `categories` are settled along with them, into `known.categories`.

        Only rows with a value of `required` are counted. Raises `NoEstimateError` if too few are seen.
        """
        settled, declared = self.known.kinds, self.declared
        self.settle_marks([n for n in names if not declared.is_category(n)], budget, required)
        table, verdicts = self._cells(required), {}
        if new := [name for name in names if name not in settled]:
            questions = _questions(budget, new)
            verdicts = self._find_kinds(new, questions, table)
            self._leave_out_ids(verdicts, questions, table)
        open_ = {name: (name, declared.levels.get(name)) for name in new if name not in settled}
        mixed = {name: verdict for name, verdict in verdicts.items() if verdict.kind is Kind.MIXED}
        doubted = {key: mixed[name] for name, key in open_.items() if name in mixed}
        table = self._cells(required, self._subset) if self._subset else table
        numbers = self._find_levels([*open_.values(), *categories], doubted, budget, table)
        for name, key in open_.items():
            settled[name] = self.number(name) if key in numbers else self.known.categories[key]
        return [settled[name] for name in names]

    def unfit(self, name: str, *, as_category: bool) -> str | None:
        """What the file's own schema says against a column."""
        reason = self._outline.unfit[name]
        return None if reason == DATES and as_category else reason

    def _find_kinds(
        self, names: list[str], questions: Questions, table: PrivateCells
    ) -> dict[str, Verdict]:
        settled, declared, units = self.known.kinds, self.declared, self._outline.units
        looks, verdicts = {}, {}
        for name in names:
            if reason := self.unfit(name, as_category=declared.is_category(name)):
                settled[name] = LeftOut(name, reason)
            elif name in declared.numbers and not declared.is_category(name):
                settled[name] = self.number(name)
            elif not declared.is_category(name):
                looks[name] = CellLooks(name, declared.na, self.known.marks[name])
        for name, counts in table.count(looks).items():
            codebook = self._outline.codebooks[name]
            if (verdict := find_kind(questions, counts, units, codebook)) is None:
                cause = f"the privacy noise hides whether {name!r} holds numbers or categories"
                raise NoEstimateError.too_few_rows(cause, units)
            if verdict.kind in _REASONS:
                settled[name] = LeftOut(name, _REASONS[verdict.kind])
            else:
                verdicts[name] = verdict
        return verdicts

    def _leave_out_ids(
        self, verdicts: dict[str, Verdict], questions: Questions, table: PrivateCells
    ) -> None:
        suspects = {
            name: verdict
            for name, verdict in verdicts.items()
            if name not in self.declared.kept or verdict.kind is Kind.MIXED
        }
        ids = find_ids(questions, table, suspects, self.known.marks)
        for name, verdict in verdicts.items():
            if name in ids and verdict.kind is not Kind.MIXED:
                self.known.kinds[name] = LeftOut(name, ID_REASONS[verdict.kind])
            elif name in ids or verdict.kind is Kind.NUMBER:
                # Numbers that are mostly distinct are measurements, whatever words are among them.
                self.known.kinds[name] = self.number(name)

    def _find_levels(
        self,
        wanted: list[Category],
        doubted: dict[Category, Verdict],
        budget: Budget,
        table: PrivateCells,
    ) -> set[Category]:
        """Returns those of the `doubted` that have too many levels, and so are numbers."""
        known, numbers = self.known.categories, set[Category]()
        new = [key for key in dict.fromkeys(wanted) if key not in known or key in doubted]
        if not new:
            return numbers
        finder = LevelFinder(
            budget, [name for name, _ in new], table, self.declared.na, self._units
        )
        for key in new:
            (name, levels), is_whole = key, False
            if levels is None:
                found = finder.find(name, partial(self._with_found, name))
                if key in doubted and not found.are_few(doubted[key].filled):
                    numbers.add(key)
                feature, is_whole = self._with_found(name, found), found.are_all
            else:
                feature = self.with_levels(name, levels)
            # A column that proves to hold numbers may still be wanted in C().
            if key not in known and wanted.count(key) > (key in numbers):
                known[key] = finder.pooled(feature) if feature.levels and not is_whole else feature
        return numbers


def _present(
    feature: Feature, na: tuple[str, ...], subset: Eligible | None, table: Table
) -> Mask | None:
    present, inside = (
        feature.read(table.columns[feature.column], na).present,
        subset and subset(table),
    )
    return present if inside is None else inside if present is None else present & inside


def _questions(budget: Budget, names: Sequence[str]) -> Questions:
    # One question for each column's kind, one for the decimal mark and one for IDs.
    return Questions(budget, len(names) + 2)
