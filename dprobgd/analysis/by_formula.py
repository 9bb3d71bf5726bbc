"""The plan for a formula."""

from dataclasses import dataclass, replace

from dprobgd.analysis.needs import Needs
from dprobgd.design.contrasts import INTERCEPT, design_of
from dprobgd.design.plan import Plan
from dprobgd.design.terms import Design, Standing
from dprobgd.errors import NoEstimateError, RefusalError, as_refusal
from dprobgd.formula.factors import Role
from dprobgd.formula.parsing import Formula
from dprobgd.privacy.budget import Budget
from dprobgd.schema.levels import describe_levels
from dprobgd.schema.settling import Schema
from dprobgd.sources.dataset import Dataset


@dataclass(frozen=True)
class TermsSoFar:
    """Before a fit, these columns count as one term each.

    Attributes:
        categories: Those whose levels are not known.
        undecided: Those that may be numbers or categories.
    """

    names: list[str]
    categories: list[str]
    undecided: list[str]


class ByFormula:
    """Making one checks all that is public or was released before, and spends nothing.

    All rows are counted, whatever they lack, since what is settled must serve later formulas too.
    """

    def __init__(
        self, dataset: Dataset, schema: Schema, formula: Formula, weights: str | None
    ) -> None:
        self._dataset, self._schema = dataset, schema
        self._formula, self._weights, self._count = formula, weights, len(formula.all_needs)
        outcome = (
            replace(n, role=Role.NUMBER) if n.role is Role.ANY else n for n in formula.target_needs
        )
        self._needs = needs = Needs(dataset, schema, [*formula.all_needs, *outcome])
        self.targets = [n.column for n in needs.resolved[self._count :] if n.role is Role.NUMBER]
        self.numbers = frozenset(needs.columns(Role.NUMBER))
        self.categories = needs.columns(Role.CATEGORY, Role.COMPARED)
        self.dates = needs.columns(Role.DATE)
        known = needs.so_far[: self._count]
        self._so_far = design = design_of(formula, known)
        # An instrument that may yet prove a category may be several.
        if all(
            feature.levels
            or need.role in (Role.NUMBER, Role.DATE, Role.COMPARED)
            or need.column in schema.known.kinds
            for feature, need in zip(
                known[len(formula.needs) :], needs.resolved[len(formula.needs) :], strict=False
            )
        ):
            _check_identified(design)

    def terms_so_far(self) -> TermsSoFar:
        design, needs = self._so_far, self._needs
        shown = (group for group in design.groups if group.standing is not Standing.INSTRUMENT)
        names = [INTERCEPT] * design.intercept + [name for group in shown for name in group.names]
        return TermsSoFar(names, needs.unsettled(Role.CATEGORY), needs.unsettled(Role.ANY))

    def settle(self, budget: Budget, notes: list[str]) -> tuple[Plan, list[str]]:
        """The plan, and notes on it that may be published."""
        schema, count = self._schema, self._count
        features = self._needs.settle(budget, [self._weights] if self._weights else [])
        with as_refusal():
            design = design_of(self._formula, features[:count])
        if self._formula.terms and design.count(Standing.INSTRUMENT) == len(design.names):
            cause = "no category has two levels with enough rows to be named privately"
            raise NoEstimateError.too_few_rows(cause, self._dataset.outline.units)
        _check_identified(design)
        plan = Plan(
            design,
            self._formula.target,
            tuple(features[count:]),
            schema.number(self._weights) if self._weights else None,
            schema.declared.na,
        )
        published = [
            describe_levels(feature)
            for feature, need in zip(features, self._needs.resolved[:count], strict=False)
            if feature.levels and need.role is not Role.COMPARED
        ]
        return plan, list(dict.fromkeys(published))


def _check_identified(design: Design) -> None:
    endogenous, instruments = map(design.count, (Standing.ENDOGENOUS, Standing.INSTRUMENT))
    if instruments < endogenous:
        raise RefusalError(
            f"there are {endogenous} endogenous terms, which need as many instruments, not "
            f"{instruments}; add instruments after the ~ in the brackets"
        )
    if design.constant_group and not design.constant_group.is_coded:
        raise RefusalError(
            "with a category in [d ~ z], the model needs its intercept; remove the - 1"
        )
