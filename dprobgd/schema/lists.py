"""Planning the models of one charge, and sorting them into the fits that will give them."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace

from dprobgd.advice.causes import ColumnUses
from dprobgd.errors import Caution, as_refusal
from dprobgd.formula.contrasts import union_of
from dprobgd.formula.spec import Spec
from dprobgd.queries.paid_table import PaidTable
from dprobgd.schema.planner import Planner
from dprobgd.schema.schema import Inferred, Schema
from dprobgd.table.design import Design
from dprobgd.table.table import Outline

# A fit that gives several models gets this many times the budget of one that gives a single model.
_SHARED_FIT_WEIGHT = 1.5


@dataclass(frozen=True)
class PlannedModel:
    """A model with its columns inferred. `place` is its index in the user's list."""

    place: int
    planner: Planner
    design: Design
    cautions: list[Caution]


def fits_of(spec: Spec) -> list[list[int]]:
    """The indices of the models that each fit gives.

    Least-squares models come from one fit if they have the same outcome and fixed effects, a constant and
    no instruments. Every other model is a fit of its own.
    """
    fits: dict[object, list[int]] = {}
    for place, own in enumerate(spec.each):
        key: object = place
        formula = own.formula
        is_least_squares = spec.model == "ols" and formula and not formula.endogenous
        if formula and is_least_squares and (formula.intercept or formula.effects):
            key = formula.target.key, frozenset(map(frozenset, formula.effects))
        fits.setdefault(key, []).append(place)
    return list(fits.values())


def fit_fractions(fits: Sequence[Sized]) -> list[float]:
    """Each fit's fraction of the budget, given its models."""
    weights = [_SHARED_FIT_WEIGHT if len(models) > 1 else 1.0 for models in fits]
    return [weight / sum(weights) for weight in weights]


def whole_design(designs: list[Design]) -> Design:
    """The design of one fit: it has every term of its models, and so the rows complete for all of them."""
    if len(designs) == 1:
        return designs[0]
    with as_refusal():
        return replace(designs[0], terms=union_of([design.terms for design in designs]))


class Planners:
    """A `Planner` for each model of a `Spec`. They share one schema, so each column is paid for once."""

    def __init__(self, outline: Outline, spec: Spec, known: Inferred) -> None:
        schema = Schema(outline, spec.declared(outline), known)
        self._spec = spec
        self.each = [Planner(schema, own) for own in spec.each]

    @property
    def uses(self) -> ColumnUses:
        uses = [planner.uses for planner in self.each]
        return ColumnUses(
            outcomes={name for use in uses for name in use.outcomes},
            numbers={name for use in uses for name in use.numbers},
            categories={name for use in uses for name in use.categories},
            dates={name for use in uses for name in use.dates},
        )

    def fits(self, table: PaidTable) -> list[list[PlannedModel]]:
        """The models of each fit. The longest fit is first, so that others can use its whitening."""
        if len(self.each) > 1:
            self.each[0].infer_with(self.each[1:], table)
        models = [PlannedModel(at, own, *own.design(table)) for at, own in enumerate(self.each)]
        fits = [[models[place] for place in places] for places in fits_of(self._spec)]
        return sorted(fits, key=lambda fit: -max(len(model.design.terms.names) for model in fit))
