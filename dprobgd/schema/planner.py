"""Turning a `Spec` into a design, for a formula, for `--target` or for summary statistics."""

from dataclasses import dataclass, replace

from dprobgd.advice.causes import ColumnUses
from dprobgd.errors import (
    Caution,
    InputError,
    NoEstimateError,
    NothingLeftError,
    RefusalError,
    as_refusal,
)
from dprobgd.formula.contrasts import INTERCEPT, terms_of_columns, terms_of_formula
from dprobgd.formula.factors import Need, Role
from dprobgd.formula.parsing import Formula
from dprobgd.formula.spec import Spec
from dprobgd.models.families import FAMILIES
from dprobgd.queries.paid_table import PaidTable
from dprobgd.schema.groupings import Groupings
from dprobgd.schema.levels import describe_levels
from dprobgd.schema.needs import Needs
from dprobgd.schema.schema import ID_REASONS, Schema
from dprobgd.table import names
from dprobgd.table.design import Described, Design
from dprobgd.table.expressions import Cell, Factor, Subset
from dprobgd.table.features import Feature, LeftOut
from dprobgd.table.terms import Standing, Terms

# No one could read a larger table of summary statistics, and its noise would take minutes to draw.
_MOST_SHARES = 50_000
_NO_LEVELS = "no category has two levels with enough rows to be named privately"


@dataclass(frozen=True)
class TermsSoFar:
    """The terms of a formula as far as they are known before a fit.

    Attributes:
        categories: The columns whose levels are not known. Each counts as one term.
        undecided: The columns that may be numbers or categories. Each counts as a number.
    """

    names: list[str]
    categories: list[str]
    undecided: list[str]


class Planner:
    """Checks a `Spec` against a table, and infers the columns that it uses.

    The constructor spends nothing, and raises every error that follows from public facts and earlier
    releases. `schema` holds what earlier fits released about the columns, and this fit adds to it.

    Attributes:
        weights, cluster: The table's own names for these columns.
        uses: The role of each column in the fit, which helps to explain a fit that fails.
    """

    def __init__(self, schema: Schema, spec: Spec) -> None:
        self._schema, self._outline, self._spec = schema, schema.outline, spec
        self.declared = schema.declared
        self.weights = self._number_column("weights", spec.weights)
        self._exposure = self._number_column("exposures", spec.exposure)
        self._subset_needs = Needs(self._schema, spec.subset.needs if spec.subset else ())
        self.groupings = Groupings(self._schema, spec)
        self.cluster = self.groupings.cluster
        self._needs = Needs(self._schema, _needs_of(spec))
        if spec.formula:
            uses = self._check_formula(spec.formula)
        elif spec.variables:
            uses = self._check_variables()
        else:
            uses = self._check_outcome()
        self.uses = replace(uses, numbers={*uses.numbers, *self._weight_columns(self._exposure)})

    def _number_column(self, contents: str, name: str | None) -> str | None:
        if name is None:
            return None
        column = names.find(name, self._outline.columns)
        if unfit := self._schema.unfit(column, as_category=False):
            raise InputError(f"the column of {contents} {column!r} {unfit}")
        return column

    def _weight_columns(self, exposure: str | None = None) -> list[str]:
        return [name for name in (self.weights, exposure) if name is not None]

    def _check_formula(self, formula: Formula) -> ColumnUses:
        needs, features = self._needs, self._needs.so_far
        terms = self._terms_so_far(formula)
        instruments = slice(len(formula.needs), len(formula.all_needs))
        # An instrument that proves to be a category gives several terms, so identification can be
        # checked now only if the kind and levels of every instrument are known.
        if all(
            feature.levels
            or need.role in (Role.NUMBER, Role.DATE, Role.COMPARED)
            or need.column in self._schema.known.kinds
            for feature, need in zip(
                features[instruments], needs.resolved[instruments], strict=True
            )
        ):
            _check_identified(terms)
        of_outcome = needs.resolved[len(formula.all_needs) :]
        return ColumnUses(
            outcomes=[need.column for need in of_outcome if need.role is Role.NUMBER],
            numbers=needs.columns(Role.NUMBER),
            categories=needs.columns(Role.CATEGORY, Role.COMPARED),
            dates=needs.columns(Role.DATE),
        )

    def _check_variables(self) -> ColumnUses:
        if (person := self._outline.person) in self._needs.columns(Role.ANY):
            raise InputError(
                f"{person!r} identifies the persons, and cannot be described; leave it out"
            )
        counts = [len(feature.levels or ()) for feature in self._needs.so_far]
        groups = 1 if self._spec.by is None else max(counts.pop(), 1)
        if (shares := groups * sum(counts)) > _MOST_SHARES:
            raise InputError(
                f"the table would have {shares:,} shares, one for each level in each group; the limit is "
                f"{_MOST_SHARES:,}, so declare fewer levels"
            )
        return ColumnUses(numbers=self._needs.columns(Role.NUMBER))

    def _check_outcome(self) -> ColumnUses:
        target, others = self._outcome_and_covariates()
        if self.declared.is_category(target):
            raise InputError(f"the target {target!r} cannot be a category")
        if unfit := self._schema.unfit(target, as_category=False):
            raise InputError(f"the target {target!r} {unfit}")
        if not others:
            raise NothingLeftError(target)
        return ColumnUses(
            outcomes=[target],
            numbers=self.declared.numbers & {target, *others},
            categories=list(filter(self.declared.is_category, others)),
        )

    def _outcome_and_covariates(self) -> tuple[str, list[str]]:
        """The outcome of a model with no formula, and its covariates: all columns with no other use."""
        columns = self._outline.columns
        target = names.find(self._spec.target or "", columns)
        taken = {target, self.weights, self._exposure, self.cluster, self._outline.person}
        taken.update(self._subset_needs.columns(*Role))
        return target, [name for name in columns if name not in taken]

    def _terms_so_far(self, formula: Formula) -> Terms:
        return terms_of_formula(formula, self._needs.so_far[: len(formula.all_needs)])

    def terms_so_far(self) -> TermsSoFar:
        assert self._spec.formula
        terms, needs = self._terms_so_far(self._spec.formula), self._needs
        shown = [INTERCEPT] if terms.intercept else []
        for group in terms.groups:
            if group.standing is not Standing.INSTRUMENT:
                shown += group.names
        return TermsSoFar(shown, needs.undecided(Role.CATEGORY), needs.undecided(Role.ANY))

    def design(self, table: PaidTable) -> tuple[Design, list[Caution]]:
        """Infer the columns of a model. The cautions depend only on releases, so they may be published."""
        design, categories = self.without_groupings(table)
        design, cautions = self.groupings.infer(table, design)
        notes = dict.fromkeys(map(describe_levels, categories))
        return design, [Caution("", note) for note in notes] + cautions

    def without_groupings(self, table: PaidTable) -> tuple[Design, list[Feature]]:
        """The design without its fixed effects and clusters, and its categorical features."""
        spec, schema, subset = self._spec, self._schema, self._subset(table)
        if spec.formula:
            design, categories = self._formula_design(table, spec.formula)
        else:
            design, categories = self._design_without_formula(table)
        design = replace(design, subset=subset, family=FAMILIES.get(spec.family or ""))
        if self._exposure:
            schema.infer_marks(table, [self._exposure])
            design = replace(design, exposure=schema.number(self._exposure))
        return design, categories

    def infer_with(self, others: list["Planner"], table: PaidTable) -> None:
        """Infer the columns of this model and of `others` at once, which takes fewer counts."""
        self._subset(table)
        needs = dict.fromkeys(need for each in (self, *others) for need in each._needs.resolved)
        Needs(self._schema, needs).infer(table, self._weight_columns(self._exposure))

    def variables(self, table: PaidTable) -> list[Described]:
        """Infer the columns of a description."""
        subset, variables = self._subset(table), self._spec.variables
        features = iter(self._needs.infer(table, self._weight_columns()))
        own_features = [tuple(next(features) for _ in variable.needs) for variable in variables]
        by, weights = next(features, None), self._weight_feature()
        return [
            Described(variable.factor, own, by, weights, subset, self.declared.na)
            for variable, own in zip(variables, own_features, strict=True)
        ]

    def _subset(self, table: PaidTable) -> Subset | None:
        """Infer the columns of the subset's condition, and restrict searches for levels to its rows."""
        if self._spec.subset is None:
            return None
        features = tuple(self._subset_needs.infer(table))
        subset = Subset(self._spec.subset.expression, features, self.declared.na)
        self._schema.restrict(table, subset)
        return subset

    def _weight_feature(self) -> Feature | None:
        return self._schema.number(self.weights) if self.weights else None

    def _formula_design(self, table: PaidTable, formula: Formula) -> tuple[Design, list[Feature]]:
        """The design of a formula, and its categorical features.

        Rows with missing cells in other columns are counted too, since later formulas reuse what is
        inferred here.
        """
        count = len(formula.all_needs)
        features = self._needs.infer(table, self._weight_columns())
        with as_refusal():
            terms = terms_of_formula(formula, features[:count])
        if formula.terms and terms.count(Standing.INSTRUMENT) == len(terms.names):
            raise NoEstimateError.too_few_rows(_NO_LEVELS, self._outline.units)
        _check_identified(terms)
        categories = [
            feature
            for feature, need in zip(features[:count], self._needs.resolved[:count], strict=True)
            if feature.levels and need.role is not Role.COMPARED
        ]
        of_outcome, weights = tuple(features[count:]), self._weight_feature()
        return Design(terms, formula.target, of_outcome, weights, self.declared.na), categories

    def _design_without_formula(self, table: PaidTable) -> tuple[Design, list[Feature]]:
        """The design for `--target`, and its categorical features. Unusable columns are left out."""
        schema, declared = self._schema, self.declared
        target, others = self._outcome_and_covariates()
        unmarked = [name for name in (*others, target) if not declared.is_category(name)]
        schema.infer_marks(table, unmarked + self._weight_columns())
        outcome, features = schema.number(target), []
        # Rows with no outcome are not counted, or empty rows would make every column look empty.
        for found in schema.infer(table, others, required=outcome):
            if not isinstance(found, LeftOut):
                features.append(found)
            elif found.column in declared.kept | declared.numbers | declared.categories:
                raise RefusalError(f"column {found.column!r} {found.reason}")
            else:
                # The advice names a flag, because only the command fits a model without a formula.
                advice = " --columns keeps it." if found.reason in ID_REASONS.values() else ""
                table.tell_holder(f"Left out {found.column!r}: it {found.reason}.{advice}")
        if not features:
            raise NothingLeftError(target)
        with as_refusal():
            terms = terms_of_columns([f for f in features if f.terms()], self._spec.fit_intercept)
        if not terms.groups:
            raise NoEstimateError.too_few_rows(_NO_LEVELS, self._outline.units)
        factor = Factor(target, "(target)", Cell(0))
        design = Design(terms, factor, (outcome,), self._weight_feature(), declared.na)
        return design, [feature for feature in features if feature.levels is not None]


def _needs_of(spec: Spec) -> list[Need]:
    """The needs of a formula's terms and then of its outcome, or of the variables and then of `by`."""
    if spec.formula:
        of_outcome = [
            replace(need, role=Role.NUMBER) if need.role is Role.ANY else need
            for need in spec.formula.target_needs
        ]
        return [*spec.formula.all_needs, *of_outcome]
    needs = [need for variable in spec.variables for need in variable.needs]
    return needs if spec.by is None else [*needs, Need(spec.by, Role.CATEGORY)]


def _check_identified(terms: Terms) -> None:
    endogenous, instruments = map(terms.count, (Standing.ENDOGENOUS, Standing.INSTRUMENT))
    if instruments < endogenous:
        raise RefusalError(
            f"there are {endogenous} endogenous terms, which need as many instruments, not "
            f"{instruments}; add instruments after the ~ in the brackets"
        )
    if terms.constant_group and not terms.constant_group.is_coded:
        raise RefusalError(
            "with a category in [d ~ z], the model needs its intercept; remove the - 1"
        )
