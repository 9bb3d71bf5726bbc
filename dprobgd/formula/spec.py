"""The public settings of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dprobgd.checks import Bounds
from dprobgd.errors import InputError
from dprobgd.formula.factors import Role
from dprobgd.formula.parsing import Condition, Formula, Variable
from dprobgd.models.poisson import POISSON
from dprobgd.spelling import option
from dprobgd.table import cells, names
from dprobgd.table.options import Format, ReadOptions
from dprobgd.table.table import Outline


@dataclass(frozen=True)
class Spec:
    """The public settings of a fit or of summary statistics.

    A fit has either a `target`, which is the outcome's column, or a `formula`. Summary statistics have
    `variables`. A column may be given by any name that `names.find` accepts.

    Attributes:
        further: The formulas of further models with the same settings, which share one charge.
        effects_of: If any, the budget goes to the average effects of these columns in a fitted model.
    """

    target: str | None = None
    formula: Formula | None = None
    person: str | None = None
    weights: str | None = None
    contamination: float = 0.1
    fit_intercept: bool = True
    bounds: dict[str, Bounds] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    na: tuple[str, ...] = ()
    only: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    format: Format = Format()
    family: str | None = None
    exposure: str | None = None
    cluster: str | None = None
    subset: Condition | None = None
    variables: tuple[Variable, ...] = ()
    by: str | None = None
    further: tuple[Formula, ...] = ()
    effects_of: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.exposure is not None and self.family != POISSON.name:
            raise InputError("only a Poisson model takes an exposure; use poisson, or leave it out")
        if self.family and any(formula.effects for formula in self.formulas):
            raise InputError(
                f"a {self.family} model cannot absorb fixed effects: with few rows at each level they "
                "bias its slopes. For a few large levels write + C(g), and else use ols"
            )
        if self.model != "ols" and any(formula.endogenous for formula in self.formulas):
            raise InputError("instruments are for least squares alone; use ols")

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.formula, *self.further) if self.formula else ()

    def with_formulas(self, formulas: Sequence[Formula]) -> "Spec":
        return replace(self, formula=formulas[0], further=tuple(formulas[1:]))

    @property
    def each(self) -> list["Spec"]:
        """The settings of each model by itself."""
        return [self.with_formulas([formula]) for formula in self.formulas] or [self]

    @property
    def model(self) -> str:
        """The kind of analysis: "describe", the name of a GLM family, "rlm" or "ols"."""
        if self.variables:
            return "describe"
        return self.family or ("rlm" if self.contamination else "ols")

    @property
    def reading(self) -> ReadOptions:
        """Which columns to read, and how.

        With no outcome, formula or variables, all columns are read, so that later formulas can use any.
        """
        target, only = self.target, self.only
        numbers, categories = self.numbers, (*self.categories, *self.levels)
        needs = self.subset.needs if self.subset else ()
        needs = (*(need for variable in self.variables for need in variable.needs), *needs)
        for formula in reversed(self.formulas):
            needs = (*formula.target_needs, *formula.all_needs, *needs)
            target = needs[0].column
            categories += tuple(name for effect in formula.effects for name in effect)
        if self.formula or self.variables:
            only = (*(need.column for need in needs), *self.bounds)
        elif self.subset:
            numbers += tuple(need.column for need in needs if need.role is Role.NUMBER)
        categories += tuple(n.column for n in needs if n.role not in (Role.ANY, Role.NUMBER))
        categories += tuple(name for name in (self.cluster, self.by) if name is not None)
        return ReadOptions(
            self.format,
            target=target,
            only=only,
            exclude=self.exclude,
            numbers=(
                *numbers,
                *(name for name in (self.weights, self.exposure) if name is not None),
            ),
            categories=categories,
            person=self.person,
            keeps_ids=target is None,
        )

    @property
    def description(self) -> str:
        """A one-line description of the model and its options."""
        formulas = " and ".join(formula.text for formula in self.formulas)
        if self.effects_of:
            formulas = f"average effects of {', '.join(self.effects_of)} in {self.formulas[0].text}"
        model = formulas or f"{self.target} on the other columns"
        model = ", ".join(variable.factor.name for variable in self.variables) or model
        given = {
            "by": self.by,
            "weights": self.weights,
            "exposure": self.exposure,
            "cluster": self.cluster,
        }
        given["subset"] = self.subset.text if self.subset else None
        return f"{self.model}: {model}" + "".join(
            f", {k} {v}" for k, v in given.items() if v is not None
        )

    def declared(self, outline: Outline) -> "Declared":
        """What these settings declare about the columns, under the table's own names for them."""
        columns = outline.columns

        def listed(entries: tuple[str, ...]) -> frozenset[str]:
            return frozenset(names.find_all(entries, outline.header)) & frozenset(columns)

        bounds = {names.find(name, columns): ends for name, ends in self.bounds.items()}
        numbers, categories = listed(self.numbers) | {*bounds}, listed(self.categories)
        if self.target is None:
            kept = frozenset(columns)
        else:
            kept, numbers = listed(self.only or ()), numbers | {names.find(self.target, columns)}
        categories |= outline.categorical - numbers
        levels = {names.find(name, columns): _distinct(v) for name, v in self.levels.items()}
        declared = Declared(numbers, categories, levels, bounds, kept, self.na, self.format)
        if conflicts := sorted(filter(declared.is_category, bounds)):
            raise InputError(
                f"{conflicts[0]!r} is a category, so it takes no {option('bounds')}; give its levels "
                f"with {option('levels')}"
            )
        return declared


def _distinct(levels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(cells.tidy_text, levels)))


@dataclass(frozen=True)
class Declared:
    """What the user has declared about the columns, under the table's own names for them.

    Attributes:
        kept: Columns that must not be left out for looking like IDs.
    """

    numbers: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    kept: frozenset[str] = frozenset()
    na: tuple[str, ...] = ()
    format: Format = Format()

    def is_category(self, name: str) -> bool:
        return name in self.categories or name in self.levels
