"""Finding the levels of the fixed effects and the clusters of a fit."""

import math
from dataclasses import replace

from dprobgd.errors import Caution, InputError, NoEstimateError, RefusalError
from dprobgd.formula.factors import Role
from dprobgd.formula.spec import Spec
from dprobgd.privacy.budget import Budget
from dprobgd.queries.paid_table import PaidTable
from dprobgd.schema.levels import least_hidden_level
from dprobgd.schema.schema import Schema
from dprobgd.table import names
from dprobgd.table.design import (
    MOST_FITTED_LEVELS,
    MOST_LOST_SHARE,
    MOST_SWEPT_LEVELS,
    Clustering,
    Design,
    Effect,
)
from dprobgd.table.expressions import Cell
from dprobgd.table.features import MOST_COEFFICIENTS, Feature

# Rows at a level of a fixed effect that is not found are ignored, so repeated searches for levels may
# take this fraction of the remaining budget. Clusters get no repeated search, because a cluster that is
# not found is only merged with others.
_EFFECTS_BUDGET_FRACTION = 0.2
_MAX_CLUSTERS = 2**15
# Clusters that were not found are hashed into pools. There are this many pools for each such cluster
# that must exist, so that few share a pool, within the two limits that follow.
_POOLS_PER_CLUSTER = 4
_MIN_POOLS = 32
_MAX_POOLS = 512


class Groupings:
    """A fit's fixed effects and clusters. The constructor checks public facts, and spends nothing."""

    def __init__(self, schema: Schema, spec: Spec) -> None:
        self._schema, self._outline, person = schema, schema.outline, schema.outline.person
        formula = spec.formula
        effects = [tuple(map(self._column, each)) for each in formula.effects] if formula else []
        self.is_within = (person,) in effects
        self._effects = [each for each in dict.fromkeys(effects) if each != (person,)]
        cluster = None if spec.cluster is None else self._column(spec.cluster)
        self.cluster = None if cluster == person else cluster
        # The most levels of one effect, and of all together.
        self._limits = MOST_COEFFICIENTS, MOST_FITTED_LEVELS
        if formula and not (spec.contamination or formula.endogenous):
            self._limits = MOST_SWEPT_LEVELS, MOST_SWEPT_LEVELS
        outcome = set[str]()
        if formula and effects:
            outcome = {self._column(need.column) for need in formula.target_needs}
        if any({*each} == outcome for each in effects):
            raise InputError("the outcome cannot be a fixed effect too; remove it after the |")
        if any(person in each for each in self._effects):
            raise InputError(
                f"the person's effect, {person!r}, cannot be paired with another column"
            )
        if self.is_within and spec.contamination:
            raise InputError(
                "a robust fit cannot absorb the person's effect, since one bad outcome would shift "
                "all of that person's rows; use ols"
            )
        for term in formula.terms if formula else ():
            if formula and len(term) == 1 and isinstance(cell := term[0].expression, Cell):
                need = formula.needs[cell.place]
                if need.role is not Role.DATE and (self._column(need.column),) in effects:
                    raise InputError(
                        f"{term[0].name} is absorbed by its own fixed effect; leave one out"
                    )

    def _column(self, name: str) -> str:
        column = names.find(name, self._outline.columns)
        if unfit := self._schema.unfit(column, as_category=True):
            raise InputError(f"column {column!r} {unfit}")
        return column

    @property
    def columns(self) -> list[str]:
        """The columns of the fixed effects and of the clusters, other than the person's."""
        return [*self._effect_columns, *filter(None, [self.cluster])]

    @property
    def _effect_columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self._effects for name in each))

    def needs_of_levels(self, budget: Budget) -> dict[str, float]:
        """For each fixed effect whose levels must be searched for, about how many units one must have."""
        columns = self._effect_columns
        return {
            name: least_hidden_level(budget, _EFFECTS_BUDGET_FRACTION / len(columns))
            for name in columns
            if name not in self._schema.declared.levels
        }

    def infer(self, table: PaidTable, design: Design) -> tuple[Design, list[Caution]]:
        """`design` with its effects and clusters, and cautions about levels that were not found."""
        columns, found, cautions = self._effect_columns, {}, []
        most_each, most = self._limits
        for name in columns:
            levels = self._schema.hidden_levels(
                table, name, most_each, _EFFECTS_BUDGET_FRACTION / len(columns)
            )
            if not levels.feature.levels:
                raise NoEstimateError(
                    f"no level of the fixed effect {name!r} has enough {self._outline.unit} to be "
                    f"found at this budget, which takes about {levels.threshold:,.0f}. Take a larger "
                    "share or epsilon, or coarser levels. If its levels are the persons, name it as "
                    "the person: their effects are then exact and free. If it was meant as an "
                    "instrument, write [d ~ z]."
                )
            found[name], lost = levels.feature, levels.share_of_others
            note = (
                f"About {lost:.1%} of the {self._outline.unit} are at levels of {name!r} that are too "
                f"small for this budget, or beyond the {most_each:,} commonest. Their rows "
                "are ignored, and the estimates are for the other levels."
            )
            if lost:
                cautions.append(Caution("small levels" if lost > MOST_LOST_SHARE else "", note))
        effects = tuple(Effect(tuple(found[name] for name in each)) for each in self._effects)
        if (width := sum(effect.width for effect in effects)) > most:
            raise RefusalError(
                f"the fixed effects have {width:,} levels together; the limit is "
                f"{most:,}, so leave one out or merge levels"
            )
        clustering = self._clustering(table, self.cluster, found) if self.cluster else None
        design = replace(design, effects=effects, is_within=self.is_within, clustering=clustering)
        return design, cautions

    def _clustering(self, table: PaidTable, name: str, known: dict[str, Feature]) -> Clustering:
        if name in known and (name,) in self._effects:
            feature, unnamed = known[name], 0
        else:
            levels = self._schema.hidden_levels(table, name, _MAX_CLUSTERS, 0.0)
            # Each cluster that was not found has under about `threshold` units, which gives a lower
            # limit on their number.
            feature, unnamed = levels.feature, math.ceil(levels.others / levels.threshold)
        named = len(feature.levels or ())
        if named == 1 and not unnamed:
            raise NoEstimateError(
                f"{name!r} has only one cluster, and clustered standard errors need several; "
                "cluster by another column, or by none"
            )
        pools = 0
        if unnamed or not named:
            pools = min(max(_POOLS_PER_CLUSTER * unnamed, _MIN_POOLS), _MAX_POOLS)
        return Clustering(feature, pools, max(named + unnamed, 2))
