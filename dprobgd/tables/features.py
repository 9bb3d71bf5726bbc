"""From columns to the terms of the model. The levels of a category are found privately."""

from dataclasses import dataclass

import numpy as np

from dprobgd.arrays import Mask, Vector
from dprobgd.auto.budget import Budget, share_for
from dprobgd.errors import InputError
from dprobgd.tables.columns import Category, Column
from dprobgd.tables.options import MOST_COEFFICIENTS, check_size

_MOST_OF_BUDGET = 0.25
_MOST_LEVELS = 50
# However large ε is, a level that about this few rows hold is not named.
_FEWEST_ROWS = 20


@dataclass(frozen=True)
class Feature:
    """A number column, or a category if it has `levels`. All of this is safe to publish.

    The first level is the reference. Any level not listed has an indicator of its own if `pooled`,
    and else counts as the reference.
    """

    column: str
    levels: tuple[str, ...] | None = None
    pooled: bool = False

    def terms(self) -> list[str]:
        if self.levels is None:
            return [self.column]
        return [
            f"{self.column}={level}" for level in (*self.levels[1:], *["(other)"] * self.pooled)
        ]


def term_names(features: list[Feature]) -> list[str]:
    """Distinct names, even where a column or a level is named like another term."""
    names: dict[str, None] = {"(intercept)": None}
    for name in (term for feature in features for term in feature.terms()):
        while name in names:
            name += "'"
        names[name] = None
    return list(names)[1:]


def find_levels(
    categories: dict[str, Category],
    public: dict[str, tuple[str, ...]],
    complete: Mask,
    budget: Budget,
) -> dict[str, Feature]:
    """A feature for each category. One with no level frequent enough to name has no terms."""
    if not categories:
        return {}
    most = _MOST_OF_BUDGET / len(categories)
    # Enough to name any level with 1% of the rows, if that is affordable.
    share = share_for(budget.histogram_noise(1).threshold, len(complete) / 150, most / 100, most)
    features = {}
    for name, category in categories.items():
        tally = np.bincount(category.codes[complete], minlength=len(category.levels))
        counts = dict(zip(category.levels, tally.tolist(), strict=True))
        if (levels := public.get(name)) is None:
            noisy = budget.histogram("category levels", counts, share)
            commonest = sorted(noisy, key=noisy.__getitem__, reverse=True)[:_MOST_LEVELS]
            named = [level for level in commonest if noisy[level] >= _FEWEST_ROWS]
            levels = (*named[:1], *sorted(named[1:]))
        others = sum(counts.values()) - sum(counts.get(level, 0) for level in levels)
        noisy_others = float(budget.vector("category levels", others, 1.0, share / 4))
        pooled = noisy_others > max(4 * budget.multiplier(share / 4), _FEWEST_ROWS)
        features[name] = Feature(name, levels, pooled and bool(levels))
    return features


def term_columns(features: list[Feature], columns: dict[str, Column], rows: int) -> list[Vector]:
    """The values of each term. Those in a row with a missing cell mean nothing."""
    width = sum(len(feature.terms()) for feature in features)
    if width > MOST_COEFFICIENTS:
        raise InputError(
            f"the model would have {width:,} coefficients; the limit is {MOST_COEFFICIENTS:,}, so "
            "choose fewer columns with --columns"
        )
    # An indicator takes a byte a row.
    check_size(rows / 8, width)
    terms: list[Vector] = []
    for feature in features:
        column = columns[feature.column]
        if not isinstance(column, Category):
            terms.append(column)
            continue
        known = {level: place for place, level in enumerate(feature.levels or ())}
        places = np.array([known.get(level, len(known)) for level in column.levels])[column.codes]
        terms += [places == place for place in range(1, len(feature.terms()) + 1)]
    return terms
