"""From a part of a raw table to the rows that the solver asks about."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.design.evaluation import evaluate
from dprobgd.design.groupings import Clustering, Effect
from dprobgd.design.subset import Subset
from dprobgd.design.terms import Design
from dprobgd.formula.expressions import Cell
from dprobgd.formula.parsing import Factor
from dprobgd.models.glm import Family
from dprobgd.queries.rows import Codes, Column, Rows
from dprobgd.reading.table import Table
from dprobgd.schema.features import Feature, Values, complete_rows


@dataclass(frozen=True, eq=False)
class _AtLevel:
    """A number in the rows of one level and 0 in the others, worked out block by block."""

    numbers: Floats
    codes: Ints
    code: int

    def __getitem__(self, rows: Any, /) -> Floats:
        return np.where(self.codes[rows] == self.code, self.numbers[rows], 0.0)


@dataclass(frozen=True, eq=False)
class Prepared:
    """Raw data: a part's `rows`, and what they were made from.

    Attributes:
        columns: The terms' columns, and then the target's and the weights.
        unusable: By cause, the rows that have all their cells and yet are ignored.
        unwanted: The rows outside the subset, or of weight 0.
    """

    table: Table
    columns: list[Values]
    rows: Rows
    unusable: dict[str, int]
    unwanted: Mask


def _read(table: Table, feature: Feature, na: tuple[str, ...]) -> Values:
    if (key := (feature, na)) not in table.coded:
        table.coded[key] = feature.read(table.columns[feature.column], na)
    values: Values = table.coded[key]
    return values


class _Sieve:
    def __init__(self, complete: Mask) -> None:
        self.complete, self.unusable = complete, dict[str, int]()
        self.unwanted = np.zeros_like(complete)

    def rule_out(self, cause: str, rows: Mask) -> None:
        self.unusable[cause] = int(np.count_nonzero(rows & self.complete))
        self.complete &= ~rows

    def leave_out(self, rows: Mask) -> None:
        self.unwanted |= rows
        self.complete &= ~rows


@dataclass(frozen=True)
class Plan:
    """A model with its columns settled. The expression of `target` points into `target_features`.

    Attributes:
        effects: The fixed effects, but for that of the person, which is there if `is_within`.
    """

    design: Design
    target: Factor
    target_features: tuple[Feature, ...]
    weights: Feature | None
    na: tuple[str, ...]
    family: Family | None = None
    exposure: Feature | None = None
    subset: Subset | None = None
    effects: tuple[Effect, ...] = ()
    is_within: bool = False
    clustering: Clustering | None = None

    @property
    def features(self) -> list[Feature]:
        hidden = [feature for effect in self.effects for feature in effect.features]
        hidden += [self.clustering.feature] if self.clustering else []
        every = [*self.design.features, *self.target_features, self.weights, self.exposure, *hidden]
        return list(dict.fromkeys(filter(None, every)))

    def prepare(self, table: Table) -> Prepared:
        """The terms come in the design's `solver_order`, and then the fixed effects."""
        read = {f: _read(table, f, self.na) for f in self.features}
        sieve = _Sieve(complete_rows(list(read.values()), table.rows))
        if self.subset:
            sieve.leave_out(~self.subset(table))
        labels = evaluate(self.target.expression, [read[f] for f in self.target_features])
        if not isinstance(self.target.expression, Cell):
            sieve.rule_out(f"{self.target.name} is undefined", np.isnan(labels))
        if self.family:
            support = self.family.support
            sieve.rule_out(
                f"{self.target.name} is not {support.description}", ~support.contains(labels)
            )
        numbers, categories = self._terms([read[f] for f in self.design.features], sieve)
        for effect in self.effects:
            codes, is_unknown = effect.codes(read)
            sieve.rule_out(f"{effect.name!r} has a level that is too small to be found", is_unknown)
            categories += [codes] * bool(codes.width)
        weights = np.asarray(read[self.weights].array, np.float64) if self.weights else None
        if weights is not None:
            sieve.rule_out("the weight is negative", weights < 0)
            sieve.leave_out(weights == 0)
        if self.exposure:
            exposures = np.asarray(read[self.exposure].array, np.float64)
            with np.errstate(all="ignore"):
                labels, weights = (
                    labels / exposures,
                    exposures * (1 if weights is None else weights),
                )
            is_usable = (exposures > 0) & np.isfinite(labels) & np.isfinite(weights)
            sieve.rule_out("the exposure is not positive", ~is_usable)
        groups = None
        if clustering := self.clustering:
            groups = clustering.codes(
                read[clustering.feature], table.columns[clustering.feature.column]
            )
        rows = Rows(numbers, labels, sieve.complete, categories, weights, table.persons, groups)
        return Prepared(table, list(read.values()), rows, sieve.unusable, sieve.unwanted)

    def _terms(self, columns: list[Values], sieve: _Sieve) -> tuple[list[Column], list[Codes]]:
        numbers, categories = list[Column](), []
        for group in self.design.solver_order:
            width = len(group.names)
            if group.is_coded:
                # The first term of a constant group is fitted as the intercept.
                skipped = group is self.design.constant_group
                codes = np.maximum(group.codes(columns) - 1, 0) if skipped else group.codes(columns)
                categories += [Codes(codes, width - skipped)] * (width > skipped)
                continue
            product = group.product(columns)
            if len(group.numbers) > 1 or not all(isinstance(n, Cell) for n in group.numbers):
                sieve.rule_out(f"{group.names[0]} is undefined", np.isnan(product))
            if group.categories:
                codes = group.codes(columns)
                numbers += [_AtLevel(product, codes, code) for code in range(1, width + 1)]
            else:
                numbers.append(product)
        return numbers, categories
