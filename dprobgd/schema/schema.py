"""Inferring what each column is: by declaration, by the file's own types, or by private counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from dprobgd.errors import NoEstimateError
from dprobgd.formula.spec import Declared
from dprobgd.queries.cells import CellLooks, CountedUnits, PrivateCells
from dprobgd.queries.paid_table import PaidTable
from dprobgd.schema.counting import Questions
from dprobgd.schema.kinds import Kind, Verdict, find_ids, find_kind, find_marks, find_orders
from dprobgd.schema.levels import HiddenLevels, LevelFinder, Levels, find_hidden
from dprobgd.table import encodings
from dprobgd.table.column import DATES
from dprobgd.table.expressions import Subset
from dprobgd.table.features import EMPTY, Feature, LeftOut
from dprobgd.table.table import Outline

# A column, and its declared levels if it has any.
Category = tuple[str, tuple[str, ...] | None]
ID_REASONS = {
    Kind.NUMBER: "looks like an ID, counting the rows",
    Kind.CATEGORY: "looks like an ID, with most values distinct",
}
_UNUSABLE_REASONS = {Kind.EMPTY: EMPTY, Kind.DATE: DATES}


@dataclass
class Inferred:
    """What has been inferred about a table's columns. All of it is safe to publish.

    Attributes:
        marks: Each column's decimal mark.
        kinds: Each column's feature where a model asks for no particular type, or why it is left out.
        categories: The features of categories, by their column and their declared levels.
    """

    marks: dict[str, str | None] = field(default_factory=dict)
    kinds: dict[str, Feature | LeftOut] = field(default_factory=dict)
    categories: dict[Category, Feature] = field(default_factory=dict)


class Schema:
    """Infers a table's columns, and records them in `known`. Each is paid for once, when first needed."""

    def __init__(self, outline: Outline, declared: Declared, known: Inferred | None = None) -> None:
        self.outline, self.declared = outline, declared
        self.known = known or Inferred()
        self._subset: Subset | None = None
        self._subset_units: float | None = None
        # These serve the models of one charge, and are not kept for later ones.
        self._hidden: dict[tuple[str, int], HiddenLevels] = {}
        self._date_orders: dict[str, bool | None] = {}

    def restrict(self, table: PaidTable, subset: Subset) -> None:
        """From now on, find levels among the rows of `subset` alone.

        Other models must not reuse such levels, so they are recorded in a separate `known`.
        """
        if subset == self._subset:
            return
        known, self._subset = self.known, subset
        kinds = {n: k for n, k in known.kinds.items() if isinstance(k, LeftOut) or k.levels is None}
        self.known = Inferred(known.marks, kinds)
        (sealed,) = table.cells(subset=subset).count({0: CountedUnits()}).values()
        count = _questions(table, ()).ask(
            "subset", sealed, table.counted.units, lambda count: bool(count.visible[0])
        )
        self._subset_units = max(float(count.noisy[0]), count.deviation, 1.0)

    def _units(self, table: PaidTable) -> float:
        """The approximate number of units among which levels are searched for."""
        return self._subset_units or table.counted.units

    def hidden_levels(
        self, table: PaidTable, name: str, limit: int, later_fraction: float
    ) -> HiddenLevels:
        """The levels of a fixed effect or of clusters, as `find_hidden` finds them.

        If levels were declared, they are taken to be all that there are.
        """
        if levels := self.declared.levels.get(name):
            return HiddenLevels(self.with_levels(name, levels), self._units(table), 0.0, 1.0)

        def as_feature(found: Levels, names: tuple[str, ...]) -> Feature:
            return self.with_levels(name, names, found.encoding, by_name=True)

        if (key := (name, limit)) not in self._hidden:
            sealed = table.cells(subset=self._subset).levels([name])[name]
            self._hidden[key] = find_hidden(
                table.budget, sealed, self._units(table), as_feature, limit, later_fraction
            )
        return self._hidden[key]

    def number(self, name: str) -> Feature:
        """The feature that reads a column as numbers. `infer_marks` must have seen the column."""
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
        """The feature that reads a column as a category with these levels. It costs no budget.

        `Codebook.pairs` explains `by_name`.
        """
        labels = self.outline.codebooks[name].pairs(levels, by_name=by_name)
        encoding = encoding or encodings.code_page(self.outline.undecoded_names)
        return Feature(name, levels, encoding=encoding, labels=labels)

    def _with_found_levels(self, name: str, found: Levels) -> Feature:
        return self.with_levels(name, found.named(), found.encoding, by_name=True)

    def infer_marks(self, table: PaidTable, names: Sequence[str]) -> None:
        """Put the decimal mark of each of these columns into `known`."""
        marks, declared = self.known.marks, self.declared
        new = [name for name in dict.fromkeys(names) if name not in marks]
        if declared.format.decimal or not new:
            marks |= dict.fromkeys(new, declared.format.decimal)
            return
        # Few programs write decimal commas in a file whose fields are separated by commas.
        default = "." if self.outline.delimiter == "," else None
        marks |= find_marks(_questions(table, names), table.cells(), new, default)

    def date_orders(self, table: PaidTable, names: Sequence[str]) -> dict[str, bool | None]:
        """Whether the day comes first, for each of these columns that the file does not type as dates."""
        orders = self._date_orders
        if new := [n for n in names if self.outline.unfit[n] != DATES and n not in orders]:
            orders |= find_orders(_questions(table, names), table.cells(), new)
        return orders

    def infer(
        self,
        table: PaidTable,
        names: Sequence[str],
        required: Feature | None = None,
        categories: Sequence[Category] = (),
    ) -> list[Feature | LeftOut]:
        """A feature for each column of `names`, or the reason why the column is left out.

        The levels of `categories` are found too, and go into `known.categories`. Only rows with a value
        of `required` are counted. Raises `NoEstimateError` if noise hides a column's kind.
        """
        kinds, declared = self.known.kinds, self.declared
        self.infer_marks(table, [name for name in names if not declared.is_category(name)])
        cells, verdicts = table.cells(required), {}
        if new := [name for name in names if name not in kinds]:
            questions = _questions(table, new)
            verdicts = self._find_kinds(new, questions, cells)
            self._leave_out_ids(verdicts, questions, cells)
        undecided = {name: (name, declared.levels.get(name)) for name in new if name not in kinds}
        mixed = {
            key: verdicts[name]
            for name, key in undecided.items()
            if name in verdicts and verdicts[name].kind is Kind.MIXED
        }
        if self._subset:
            cells = table.cells(required, self._subset)
        numbers = self._find_levels([*undecided.values(), *categories], mixed, table, cells)
        for name, key in undecided.items():
            kinds[name] = self.number(name) if key in numbers else self.known.categories[key]
        return [kinds[name] for name in names]

    def unfit(self, name: str, *, as_category: bool) -> str | None:
        """The reason why a column's type in the file rules out this use, or None."""
        reason = self.outline.unfit[name]
        return None if reason == DATES and as_category else reason

    def _find_kinds(
        self, names: list[str], questions: Questions, cells: PrivateCells
    ) -> dict[str, Verdict]:
        kinds, declared, units = self.known.kinds, self.declared, cells.outline.units
        looks, verdicts = {}, {}
        for name in names:
            if reason := self.unfit(name, as_category=declared.is_category(name)):
                kinds[name] = LeftOut(name, reason)
            elif name in declared.numbers and not declared.is_category(name):
                kinds[name] = self.number(name)
            elif not declared.is_category(name):
                looks[name] = CellLooks(name, declared.na, self.known.marks[name])
        for name, counts in cells.count(looks).items():
            codebook = self.outline.codebooks[name]
            if (verdict := find_kind(questions, counts, units, codebook)) is None:
                cause = f"the privacy noise hides whether {name!r} holds numbers or categories"
                raise NoEstimateError.too_few_rows(cause, units)
            if verdict.kind in _UNUSABLE_REASONS:
                kinds[name] = LeftOut(name, _UNUSABLE_REASONS[verdict.kind])
            else:
                verdicts[name] = verdict
        return verdicts

    def _leave_out_ids(
        self, verdicts: dict[str, Verdict], questions: Questions, cells: PrivateCells
    ) -> None:
        suspects = {
            name: verdict
            for name, verdict in verdicts.items()
            if name not in self.declared.kept or verdict.kind is Kind.MIXED
        }
        ids = find_ids(questions, cells, suspects, self.known.marks)
        for name, verdict in verdicts.items():
            if name in ids and verdict.kind is not Kind.MIXED:
                self.known.kinds[name] = LeftOut(name, ID_REASONS[verdict.kind])
            elif name in ids or verdict.kind is Kind.NUMBER:
                # Numbers that are mostly distinct are measurements, whatever words are among them.
                self.known.kinds[name] = self.number(name)

    def _find_levels(
        self,
        wanted: list[Category],
        mixed: dict[Category, Verdict],
        table: PaidTable,
        cells: PrivateCells,
    ) -> set[Category]:
        """Record the levels of the `wanted` categories in `known`.

        Returns the `mixed` columns that have too many levels for a category, and so are numeric.
        """
        known, numbers = self.known.categories, set[Category]()
        new = [key for key in dict.fromkeys(wanted) if key not in known or key in mixed]
        if not new:
            return numbers
        finder = LevelFinder(table.budget, [name for name, _ in new], cells, self._units(table))
        for key in new:
            (name, levels), has_all_levels = key, False
            if levels is None:
                found = finder.find(name, partial(self._with_found_levels, name))
                if key in mixed and not found.are_few(mixed[key].filled):
                    numbers.add(key)
                feature, has_all_levels = self._with_found_levels(name, found), found.are_all
            else:
                feature = self.with_levels(name, levels)
            # A mixed column that proved numeric needs its levels only if it is listed a second time,
            # as when a formula also has it in C().
            is_wanted_as_category = key not in numbers or wanted.count(key) > 1
            if key not in known and is_wanted_as_category:
                known[key] = (
                    finder.pooled(feature) if feature.levels and not has_all_levels else feature
                )
        return numbers


def _questions(table: PaidTable, names: Sequence[str]) -> Questions:
    """Budget for one question on each column's kind, one on the decimal mark and one on IDs."""
    return Questions(table.budget, len(names) + 2)
