"""How a model's terms use one column, and so which changes in it have an average effect."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from dprobgd.errors import InputError, RefusalError
from dprobgd.formula.derivatives import JumpError, derivative
from dprobgd.formula.parsing import parse_variable
from dprobgd.table import cells, names
from dprobgd.table.changes import Change
from dprobgd.table.expressions import Binned, Cell, Expression, places_in
from dprobgd.table.features import POOLED
from dprobgd.table.terms import Coding, Group, Terms


class ModelVariable:
    """One column among a model's terms. The constructor refuses a name that no term reads.

    Attributes:
        places: The indices of the features that read the column.
        groups: The groups of terms in which it has a part.
        level_changes: The changes from the reference to each other level or bin. A number has none.
    """

    def __init__(self, terms: Terms, name: str) -> None:
        variable = parse_variable(name)
        if not isinstance(variable.factor.expression, Cell):
            raise InputError(
                f"{name} is a term; name its column, whose effect goes through all its terms"
            )
        columns = list(dict.fromkeys(feature.column for feature in terms.features))
        try:
            self.column = names.find(variable.needs[0].column, columns)
        except InputError:
            listed = ", ".join(map(repr, columns)) or "none"
            raise InputError(f"the model has no variable {name!r}; it has {listed}") from None
        self._terms, self._features = terms, terms.features
        self.places = tuple(at for at, f in enumerate(terms.features) if f.column == self.column)
        self.groups = [
            group for group in terms.groups if self._codings(group) or self._numbers(group)
        ]
        if not self.groups:
            raise InputError(
                f"{name!r} has no term in the model, since only one of its levels was found"
            )
        self.level_changes = self._level_changes()

    def _codings(self, group: Group) -> list[Coding]:
        return [coding for coding in group.categories if coding.place in self.places]

    def _numbers(self, group: Group) -> list[Expression]:
        return [number for number in group.numbers if places_in(number) & set(self.places)]

    @property
    def has_main_effect(self) -> bool:
        """Whether some term reads this column and no other."""
        return any(group.places <= set(self.places) for group in self.groups)

    @property
    def number_place(self) -> int:
        """The index of a feature that reads the column as numbers. It has one unless it has levels."""
        return next(place for place in self.places if self._features[place].levels is None)

    @property
    def own_terms(self) -> tuple[str, ...]:
        """Its terms if it is in no interaction or function. In a linear model they are its effects."""
        match self.groups:
            case [Group(numbers=(Cell(),), categories=()) as group]:
                return group.names
            case [Group(numbers=(), categories=(Coding(is_full=False),)) as group]:
                return group.names
        return ()

    def _level_changes(self) -> list[Change]:
        codings = [coding for group in self.groups for coding in self._codings(group)]
        has_numbers = any(map(self._numbers, self.groups))
        if category := next((coding for coding in codings if not coding.bins), None):
            levels = category.level_names(self._features)
            settings = [self._at_level(category.place, code) for code in range(len(levels))]
        elif codings and not has_numbers and len({coding.bins for coding in codings}) == 1:
            bins = codings[0].bins
            assert bins
            levels = list(bins.labels)
            settings = [dict.fromkeys(self.places, value) for value in _inside_bins(bins)]
        elif all(self._features[place].levels for place in self.places):
            # The column is only compared with some levels, so all the others are the reference.
            named = (level for at in self.places for level in self._features[at].levels or ())
            levels = [POOLED, *dict.fromkeys(named)]
            settings = list(map(self._setting, levels))
        else:
            return []
        # An effect is named like the level's own term, so that the two share a row in a table.
        mains = (
            g.names for g in self.groups if not g.numbers and g.categories == tuple(codings[:1])
        )
        titles = next(mains, ())
        if len(titles) != len(levels) - 1:
            titles = tuple(f"{self.column}[T.{level}]" for level in levels[1:])
        return [
            Change(title, settings[0], setting)
            for title, setting in zip(titles, settings[1:], strict=True)
        ]

    def number_change(self, *, is_zero_or_one: bool) -> Change:
        if is_zero_or_one:
            return Change(self.column, self._setting("0"), self._setting("1"))
        try:
            slopes = tuple(map(self._slopes, self._terms.groups))
        except JumpError:
            raise RefusalError(
                f"the model's mean jumps as {self.column!r} changes, so it has no average slope; compare "
                "chosen values with get_prediction, or test the term's coefficient with t_test"
            ) from None
        return Change(self.column, slopes=replace(self._terms, groups=slopes, intercept=False))

    def _slopes(self, group: Group) -> Group:
        """The derivatives of a group's terms, as terms of their own."""
        if self._codings(group):
            raise JumpError
        return replace(group, numbers=(derivative(group.expression, self.places),))

    def _at_level(self, category: int, code: int) -> dict[int, float]:
        feature = self._features[category]
        level = feature.level_names[code]
        # Other features read a labelled level by its code in the file.
        spelling = next((value for value, label in feature.labels if label == level), level)
        return self._setting(spelling) | {category: code}

    def _setting(self, level: str) -> dict[int, float]:
        """The value of each feature in a row whose cell is `level`."""
        setting: dict[int, float] = {}
        for place in self.places:
            if (feature := self._features[place]).levels is not None:
                setting[place] = int(feature.places([level])[0])
                continue
            try:
                setting[place] = float(cells.value_key(level))
            except ValueError:
                raise InputError(
                    f"the model uses {self.column!r} as a number too, and its level {level!r} is none; "
                    "compare chosen values with get_prediction"
                ) from None
        return setting


def _inside_bins(bins: Binned) -> Iterator[float]:
    """A number in each bin."""
    for low, high in pairwise(bins.breaks):
        if low == -math.inf:
            yield high - abs(high) - 1
        elif high == math.inf:
            yield low + abs(low) + 1
        else:
            yield (low + high) / 2
