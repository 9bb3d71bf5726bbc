"""The plan for a target and all other columns."""

from collections.abc import Collection

from dprobgd.design.plan import Plan
from dprobgd.design.terms import Design
from dprobgd.errors import InputError, NoEstimateError, RefusalError, as_refusal
from dprobgd.formula.expressions import Cell
from dprobgd.formula.parsing import Factor
from dprobgd.privacy.budget import Budget
from dprobgd.reading import names
from dprobgd.schema.features import LeftOut
from dprobgd.schema.levels import describe_levels
from dprobgd.schema.settling import ID_REASONS, Schema
from dprobgd.sources.dataset import Dataset


class NothingLeftError(RefusalError):
    def __init__(self, target: str) -> None:
        super().__init__(f"no column is left to predict {target!r} from")


class ByColumns:
    """Making one checks all that is public, and spends nothing."""

    def __init__(
        self,
        dataset: Dataset,
        schema: Schema,
        target: str,
        weights: str | None,
        intercept: bool,
        reserved: Collection[str | None],
    ) -> None:
        """The `reserved` columns have other uses, and are no terms."""
        self._dataset, self._schema = dataset, schema
        self._weights, self._intercept = weights, intercept
        columns = dataset.outline.columns
        self._target = target = names.find(target, columns)
        self._others = [
            name for name in columns if name not in (target, weights, dataset.person, *reserved)
        ]
        self.targets, self.numbers = [target], schema.declared.numbers & {target, *self._others}
        self.dates: list[str] = []
        self.categories = list(filter(schema.declared.is_category, self._others))
        if schema.declared.is_category(target):
            raise InputError(f"the target {target!r} cannot be a category")
        if unfit := schema.unfit(target, as_category=False):
            raise InputError(f"the target {target!r} {unfit}")
        if not self._others:
            raise NothingLeftError(self._target)

    def settle(self, budget: Budget, notes: list[str]) -> tuple[Plan, list[str]]:
        """The plan, and notes on it that may be published. `notes` are the holder's."""
        schema, declared, outline = self._schema, self._schema.declared, self._dataset.outline
        marked = [name for name in (*self._others, self._target) if not declared.is_category(name)]
        schema.settle_marks(marked + ([self._weights] if self._weights else []), budget)
        label, features = schema.number(self._target), []
        # A row with no target is of no use, and empty rows should not make every column look empty.
        for outcome in schema.settle(self._others, budget, required=label):
            if isinstance(outcome, LeftOut):
                if outcome.column in declared.kept | declared.numbers | declared.categories:
                    raise RefusalError(f"column {outcome.column!r} {outcome.reason}")
                hint = " --columns keeps it." * (outcome.reason in ID_REASONS.values())
                notes.append(f"Left out {outcome.column!r}: it {outcome.reason}.{hint}")
            else:
                features.append(outcome)
        if not features:
            raise NothingLeftError(self._target)
        with as_refusal():
            design = Design.of_columns([f for f in features if f.terms()], self._intercept)
        if not design.groups:
            cause = "no category has two levels with enough rows to be named privately"
            raise NoEstimateError.too_few_rows(cause, outline.units)
        weights = schema.number(self._weights) if self._weights else None
        target = Factor(self._target, "(target)", Cell(0))
        published = [describe_levels(f) for f in features if f.levels is not None]
        return Plan(design, target, (label,), weights, declared.na), published
