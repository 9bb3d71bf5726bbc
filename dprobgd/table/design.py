"""Making the rows of a model, or of a variable to summarise, from a partition of raw cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask
from dprobgd.models.glm import Family
from dprobgd.table import cells
from dprobgd.table.column import Column
from dprobgd.table.expressions import Binned, Cell, Factor, Subset, evaluate
from dprobgd.table.features import Feature, Values, complete_rows
from dprobgd.table.partitions import Partition
from dprobgd.table.persons import hashes, keys_of
from dprobgd.table.rows import Codes, Rows, RowValues
from dprobgd.table.terms import Terms

# Fixed effects with this many levels together can be fitted with the slopes. Least squares can sweep more
# out.
MOST_FITTED_LEVELS = 2_000
MOST_SWEPT_LEVELS = 30_000
# If more than this share of the units is ignored, the estimates describe another population, and get a
# caution.
MOST_LOST_SHARE = 0.1


@dataclass(frozen=True)
class Effect:
    """A fixed effect, with one level for each combination of the levels of `features`."""

    features: tuple[Feature, ...]

    @property
    def name(self) -> str:
        return "^".join(feature.column for feature in self.features)

    @property
    def width(self) -> int:
        return math.prod(len(feature.levels or ()) for feature in self.features) - 1

    def codes(self, read: Mapping[Feature, Values]) -> tuple[Codes, Mask]:
        """Each row's combination of levels, and a mask of the rows with a level that is not listed."""
        places = np.array([read[feature].array for feature in self.features], np.intp)
        counts = [len(feature.levels or ()) for feature in self.features]
        codes = np.ravel_multi_index(tuple(places), counts, mode="clip").astype(np.int16)
        return Codes(codes, self.width), np.asarray((counts <= places.T).any(axis=1))


@dataclass(frozen=True)
class Clustering:
    """The assignment of rows to groups, for clustered standard errors.

    Each listed level of `feature` is a group of its own. Every other cluster joins one of `pools`
    further groups, chosen by the hash of its value.

    Attributes:
        count: The number of clusters, or a lower bound if some were too small to be found.
    """

    feature: Feature
    pools: int
    count: int

    @property
    def groups(self) -> int:
        return len(self.feature.levels or ()) + self.pools

    def codes(self, values: Values, column: Column) -> Ints:
        """Each row's group, counted from 0."""
        groups, named = values.array.astype(np.int32), len(self.feature.levels or ())
        if (others := groups == named).any():
            words, codes = column.spelled()
            used, places = np.unique(codes[others], return_inverse=True)
            keys = keys_of([cells.value_key(words.spellings[at]) for at in used.tolist()])
            # If there are no pools, the few rows of unlisted clusters join the listed clusters.
            offsets = (hashes(keys) % (self.pools or named)).astype(np.int32)
            groups[others] = (self.groups - 1 - offsets)[places]
        return groups


@dataclass(frozen=True, eq=False)
class _AtLevel:
    """A number times the indicator of one level. The product is computed only for the rows asked for."""

    numbers: Floats
    codes: Ints
    code: int

    def __getitem__(self, rows: Any, /) -> Floats:
        return np.where(self.codes[rows] == self.code, self.numbers[rows], 0.0)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A partition's `rows` for one model, and what they were made from. All of this is raw data.

    Attributes:
        columns: The values of the design's `features`, in that order.
        unusable: For each cause, the number of rows that have no missing cell and yet are ignored.
        unwanted: The rows that are outside the subset or have weight 0.
    """

    table: Partition
    columns: list[Values]
    rows: Rows
    unusable: dict[str, int]
    unwanted: Mask


def read_values(table: Partition, feature: Feature, na: tuple[str, ...]) -> Values:
    """The values of `feature`, which are cached in the partition for later models."""
    if (key := (feature, na)) not in table.coded:
        table.coded[key] = feature.read(table.columns[feature.column], na)
    values: Values = table.coded[key]
    return values


class _RowFilter:
    """Tracks which rows a model can use, and why the others are dropped. See `Prepared`."""

    def __init__(self, complete: Mask) -> None:
        self.complete, self.unusable = complete, dict[str, int]()
        self.unwanted = np.zeros_like(complete)

    def rule_out(self, cause: str, rows: Mask) -> None:
        """Drop `rows` as unusable, and count under `cause` those that were not dropped already."""
        count = int(np.count_nonzero(rows & self.complete))
        self.unusable[cause] = self.unusable.get(cause, 0) + count
        self.complete &= ~rows

    def leave_out(self, rows: Mask) -> None:
        """Drop `rows` because the user does not want them."""
        self.unwanted |= rows
        self.complete &= ~rows


@dataclass(frozen=True)
class Design:
    """A model whose column types and levels have been inferred.

    Attributes:
        target: The outcome. Its expression refers to `target_features` by index.
        effects: The fixed effects, other than the person's.
        is_within: Whether the model has a fixed effect for each person.
    """

    terms: Terms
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
        """Every feature that the model reads, each once, starting with those of the terms."""
        groupings = [feature for effect in self.effects for feature in effect.features]
        groupings += [self.clustering.feature] if self.clustering else []
        every = [
            *self.terms.features,
            *self.target_features,
            self.weights,
            self.exposure,
            *groupings,
        ]
        return list(dict.fromkeys(filter(None, every)))

    def prepare(self, table: Partition) -> Prepared:
        """The model's rows in one partition. Terms come in `solver_order`, then the fixed effects."""
        read = {f: read_values(table, f, self.na) for f in self.features}
        row_filter = _RowFilter(complete_rows(list(read.values()), table.rows))
        if self.subset:
            row_filter.leave_out(~self.subset(table))
        outcomes = evaluate(self.target.expression, [read[f] for f in self.target_features])
        if not isinstance(self.target.expression, Cell):
            row_filter.rule_out(f"{self.target.name} is undefined", np.isnan(outcomes))
        if self.family:
            support = self.family.support
            row_filter.rule_out(
                f"{self.target.name} is not {support.description}", ~support.contains(outcomes)
            )
        numbers, categories = self._terms([read[f] for f in self.terms.features], row_filter)
        for effect in self.effects:
            codes, is_unknown = effect.codes(read)
            row_filter.rule_out(
                f"{effect.name!r} has a level that is too small to be found", is_unknown
            )
            if codes.width:
                categories.append(codes)
        weights = np.asarray(read[self.weights].array, np.float64) if self.weights else None
        if weights is not None:
            row_filter.rule_out("the weight is negative", weights < 0)
            row_filter.leave_out(weights == 0)
        if self.exposure:
            exposures = np.asarray(read[self.exposure].array, np.float64)
            with np.errstate(all="ignore"):
                outcomes = outcomes / exposures
                weights = exposures * (1 if weights is None else weights)
            is_usable = (exposures > 0) & np.isfinite(outcomes) & np.isfinite(weights)
            row_filter.rule_out("the exposure is not positive", ~is_usable)
        groups = None
        if clustering := self.clustering:
            groups = clustering.codes(
                read[clustering.feature], table.columns[clustering.feature.column]
            )
        rows = Rows(
            numbers, outcomes, row_filter.complete, categories, weights, table.persons, groups
        )
        return Prepared(table, list(read.values()), rows, row_filter.unusable, row_filter.unwanted)

    def _terms(
        self, columns: list[Values], row_filter: _RowFilter
    ) -> tuple[list[RowValues], list[Codes]]:
        """The numeric terms and the coded categories. Rows with an undefined term are ruled out."""
        numbers, categories = list[RowValues](), []
        for group in self.terms.solver_order:
            width = len(group.names)
            if binned := [columns[c.place].feature.column for c in group.categories if c.bins]:
                cause = f"{' or '.join(map(repr, binned))} is outside the breaks of cut()"
                row_filter.rule_out(cause, group.outside_bins(columns))
            if group.is_coded:
                codes = group.codes(columns)
                if group is self.terms.constant_group:
                    # These indicators add up to 1, so the first is fitted as the intercept.
                    codes, width = np.maximum(codes - 1, 0), width - 1
                if width > 0:
                    categories.append(Codes(codes, width))
                continue
            product = group.product(columns)
            if len(group.numbers) > 1 or not all(isinstance(n, Cell) for n in group.numbers):
                row_filter.rule_out(f"{group.names[0]} is undefined", np.isnan(product))
            if group.categories:
                codes = group.codes(columns)
                numbers += [_AtLevel(product, codes, code) for code in range(1, width + 1)]
            else:
                numbers.append(product)
        return numbers, categories


@dataclass(frozen=True)
class Described:
    """A variable to summarise, perhaps `by` group. `factor` refers to `features` by index."""

    factor: Factor
    features: tuple[Feature, ...]
    by: Feature | None
    weights: Feature | None
    subset: Subset | None
    na: tuple[str, ...]

    @property
    def levels(self) -> list[str]:
        """The names of the levels or bins if the variable is simply a category, and otherwise none."""
        expression = self.factor.expression
        if isinstance(expression, Binned):
            return list(expression.labels)
        return self.features[0].level_names if isinstance(expression, Cell) else []

    @property
    def groups(self) -> list[str]:
        return self.by.level_names if self.by else ["all"]

    def rows(self, table: Partition) -> Rows:
        """Rows with no terms, whose outcome is the variable's value or the index of its level."""
        features = filter(None, [*self.features, self.by, self.weights])
        read = {f: f.read(table.columns[f.column], self.na) for f in features}
        outcomes = evaluate(self.factor.expression, [read[feature] for feature in self.features])
        complete = complete_rows(list(read.values()), table.rows) & np.isfinite(outcomes)
        groups = read[self.by].array if self.by else np.zeros(table.rows, np.int8)
        complete &= groups < len(self.groups)
        weights = read[self.weights].array if self.weights else None
        if weights is not None:
            complete &= weights > 0
        if self.subset:
            complete &= self.subset(table)
        return Rows(
            [], outcomes, complete, [], weights, table.persons, np.where(complete, groups, 0)
        )
