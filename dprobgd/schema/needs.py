"""Turning each `Need`, an expression's use of a column, into the `Feature` that reads the column."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dprobgd import checks
from dprobgd.errors import InputError, NoEstimateError, RefusalError
from dprobgd.formula.factors import Need, Role
from dprobgd.queries.paid_table import PaidTable
from dprobgd.schema.schema import Schema
from dprobgd.spelling import option
from dprobgd.table import cells, names
from dprobgd.table.features import Feature, LeftOut, on_left_out
from dprobgd.text import listing


class Needs:
    """The columns that some expressions use. The constructor checks them, and spends nothing."""

    def __init__(self, schema: Schema, needs: Iterable[Need]) -> None:
        self._schema, self._outline = schema, schema.outline
        self.resolved = list(map(self._resolved, needs))
        for need in self.resolved:
            self._check(need)

    @property
    def so_far(self) -> list[Feature]:
        """A feature for each need, from declarations and earlier releases alone."""
        return list(map(self._so_far, self.resolved))

    def columns(self, *roles: Role) -> list[str]:
        return list(dict.fromkeys(need.column for need in self.resolved if need.role in roles))

    def undecided(self, role: Role) -> list[str]:
        """The columns of this role whose kind or levels will be known only after a fit."""
        pairs = zip(self.resolved, self.so_far, strict=True)
        kinds = self._schema.known.kinds if role is Role.ANY else {}
        without_levels = (n.column for n, f in pairs if n.role is role and not f.levels)
        return [name for name in dict.fromkeys(without_levels) if name not in kinds]

    def infer(self, table: PaidTable, numbers: Sequence[str] = ()) -> list[Feature]:
        """Infer a feature for each need, and also the decimal marks of the columns `numbers`."""
        schema, bare = self._schema, self.columns(Role.ANY)
        schema.infer_marks(table, [*bare, *sorted(self.columns(Role.NUMBER)), *numbers])
        categories = [(n.column, n.levels) for n in self.resolved if n.role is Role.CATEGORY]
        schema.infer(table, bare, categories=categories)
        features = list(map(self._feature, self.resolved))
        # A column that is read as dates, or compared with a date, needs its order of day and month.
        dated = [
            f
            for f, need in zip(features, self.resolved, strict=True)
            if (f.is_date or need.levels) and f.needs_dates
        ]
        orders = schema.date_orders(table, [feature.column for feature in dated])
        return [replace(f, day_first=orders.get(f.column)) if f in dated else f for f in features]

    def _resolved(self, need: Need) -> Need:
        """`need` with the table's own spelling of its column, and any declared role and levels."""
        column = names.find(need.column, self._outline.columns)
        declared = self._schema.declared
        role = need.role
        if role is Role.ANY and declared.is_category(column):
            role = Role.CATEGORY
        elif role is Role.ANY and column in declared.numbers:
            role = Role.NUMBER
        levels = need.levels or (declared.levels.get(column) if role is Role.CATEGORY else None)
        return replace(need, column=column, role=role, levels=levels)

    def _check(self, need: Need) -> None:
        as_text = need.role not in (Role.ANY, Role.NUMBER)
        if unfit := self._schema.unfit(need.column, as_category=as_text):
            raise InputError(on_left_out(LeftOut(need.column, unfit)))
        if need.column == self._outline.person and need.role is Role.CATEGORY:
            raise InputError(
                f"{need.column!r} tells the persons apart, so a coefficient for each would not be "
                f"private; to absorb them as fixed effects, end the formula of ols with | {need.column}"
            )

    def _so_far(self, need: Need) -> Feature:
        """The feature as far as it is known. A column that is not yet inferred counts as numeric."""
        known = self._schema.known
        if need.role is Role.ANY and need.column in known.kinds:
            return self._feature(need)
        if need.role is Role.CATEGORY and need.levels:
            return _with_reference(self._schema.with_levels(need.column, need.levels), need)
        if need.role is Role.CATEGORY and known.categories.get((need.column, None)):
            return self._feature(need)
        return Feature(need.column)

    def _feature(self, need: Need) -> Feature:
        schema, units = self._schema, self._outline.units
        if need.role is Role.NUMBER:
            return schema.number(need.column)
        if need.role is Role.COMPARED:
            return schema.with_levels(need.column, need.levels or (), by_name=need.is_quoted)
        if need.role is Role.DATE:
            return Feature(need.column, is_date=True)
        known = schema.known
        is_bare = need.role is Role.ANY
        found = known.kinds[need.column] if is_bare else known.categories[need.column, need.levels]
        if isinstance(found, LeftOut):
            raise RefusalError(on_left_out(found))
        if found.levels == ():
            cause = (
                f"no level of {need.column!r} has enough {self._outline.unit} to be named privately; "
                f"declare public levels with {option('levels')}"
            )
            raise NoEstimateError.too_few_rows(cause, units)
        return found if found.levels is None else _with_reference(found, need)


def in_order(levels: tuple[str, ...]) -> list[str]:
    """The levels sorted by value if all are numbers, and otherwise as text."""
    try:
        return sorted(sorted(levels), key=lambda level: float(cells.value_key(level)))
    except ValueError:
        return sorted(levels)


def _with_reference(category: Feature, need: Need) -> Feature:
    """`category` with its reference level first.

    As in statsmodels, the reference is the first level in order unless the formula chooses another.
    """
    levels, rank = list(need.levels or in_order(category.levels or ())), 0
    if need.reference is not None:
        # A quoted reference is tried first as the name of a level, and an unquoted one as a code.
        is_name = need.is_quoted and need.reference in levels
        (place,) = (replace(category, labels=()) if is_name else category).places([need.reference])
        chosen = (category.levels or ())[place : place + 1]
        if not chosen:
            advice = checks.suggestion(need.reference, levels) or "; choose one of these."
            if not need.levels:
                advice += f" A rare level is named only if {option('levels')} declares it."
            raise RefusalError(
                f"the reference {need.reference!r} is not among the levels of {need.column!r} that "
                f"the model can name: {listing(levels)}{advice}"
            )
        rank = levels.index(chosen[0])
        levels.insert(0, levels.pop(rank))
    return replace(category, levels=tuple(levels), reference_rank=rank)
