"""Expressions in the cells of one row. A formula can compute nothing on raw data but these trees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprobgd.arrays import Floats, Mask
from dprobgd.table.cells import spell
from dprobgd.table.features import GAP, Feature, Values
from dprobgd.table.partitions import Partition

_UNARY = "log log1p log2 log10 exp expm1 sqrt square abs sign floor ceil sin cos tanh arcsinh"
# The functions that a formula may call, each with its number of arguments.
FUNCTIONS = dict.fromkeys(_UNARY.split(), 1) | {"minimum": 2, "maximum": 2, "clip": 3, "where": 3}
_ARITHMETIC = "add subtract multiply divide floor_divide mod power negative positive"
COMPARISONS = ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal")
_LOGICAL = (*COMPARISONS, "logical_and", "logical_or", "logical_not")
ROW_WISE: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in [*FUNCTIONS, *_ARITHMETIC.split(), *_LOGICAL]
}
# For derivatives: a slope that the rules leave undefined is 0 in a row where the term stands still.
ROW_WISE["slope"] = lambda by_rules, is_still: np.where(
    np.isnan(by_rules) & (is_still == 1), 0.0, by_rules
)


@dataclass(frozen=True)
class Cell:
    """The row's number in the column with index `place`."""

    place: int


@dataclass(frozen=True)
class IsNamed:
    """1 if the category with index `place` is at one of its listed levels, and 0 if at another."""

    place: int


@dataclass(frozen=True)
class Binned:
    """The index of the bin that holds the row's number in the column with index `place`.

    The bins lie between neighbouring `breaks`, and each includes its upper end if `is_closed_right`, and
    else its lower end. A number outside all bins is undefined.
    """

    place: int
    breaks: tuple[float, ...]
    is_closed_right: bool
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Apply:
    """One of the `ROW_WISE` functions, applied to `arguments`."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Cell | IsNamed | Binned | Apply | float


def places_in(expression: Expression) -> set[int]:
    """The indices of the columns that an expression reads."""
    if isinstance(expression, Apply):
        return {place for inner in expression.arguments for place in places_in(inner)}
    return {expression.place} if isinstance(expression, Cell | IsNamed | Binned) else set()


def is_indicator(expression: Expression) -> bool:
    """Whether the expression can take only the values 0 and 1."""
    if not isinstance(expression, Apply):
        return isinstance(expression, IsNamed)
    if expression.function == "multiply":
        return all(map(is_indicator, expression.arguments))
    return expression.function in _LOGICAL


@dataclass(frozen=True)
class Factor:
    """A named expression in a formula.

    `key` is like `name`, but quotes an unusual column name so that it cannot be mistaken for an
    expression.
    """

    name: str
    key: str
    expression: Expression


def evaluate(expression: Expression, columns: Sequence[Values]) -> Floats:
    """The expression's value in each row: finite, or NaN if a cell is missing or a step is undefined."""
    if isinstance(expression, float):
        return np.asarray(expression)
    if isinstance(expression, Cell):
        return np.asarray(columns[expression.place].array, np.float64)
    if isinstance(expression, IsNamed):
        codes, feature = columns[expression.place].array, columns[expression.place].feature
        return np.where(codes == GAP, np.nan, codes < len(feature.levels or ()))
    if isinstance(expression, Binned):
        test, cell = (
            "greater" if expression.is_closed_right else "greater_equal",
            Cell(expression.place),
        )
        passed = sum(evaluate(Apply(test, (cell, end)), columns) for end in expression.breaks)
        return np.where((passed > 0) & (passed < len(expression.breaks)), passed - 1, np.nan)
    arguments = [evaluate(argument, columns) for argument in expression.arguments]
    if expression.function in COMPARISONS:
        left, right = arguments
        arguments = [_float32_matched(left, right), _float32_matched(right, left)]
    # A floating-point warning would reveal something about a single row.
    with np.errstate(all="ignore"):
        values = ROW_WISE[expression.function](*arguments)
    undefined = ~np.isfinite(values)
    # The branch that `where` does not take may be undefined, and so may either argument of `slope`.
    for argument in {"where": arguments[:1], "slope": []}.get(expression.function, arguments):
        undefined |= np.isnan(argument)
    return np.where(undefined, np.nan, values)


def _float32_matched(values: Floats, constant: Floats) -> Floats:
    """`values`, with `constant` in place of every value that equals `constant` rounded to float32.

    This lets `x == 0.1` hold for a cell that was stored as float32. The rule looks at each cell and not
    at the column's dtype, because another cell could change the dtype.
    """
    if constant.ndim or not values.ndim:
        return values
    with np.errstate(over="ignore"):
        single = float(constant.astype(np.float32))
    if float(spell(single)) == single:
        return values
    return np.where(values == single, constant, values)


@dataclass(frozen=True)
class Subset:
    """The rows in which `expression` is defined and not 0. It refers to `features` by index."""

    expression: Expression
    features: tuple[Feature, ...]
    na: tuple[str, ...]

    def __call__(self, table: Partition) -> Mask:
        columns = [
            feature.read(table.columns[feature.column], self.na) for feature in self.features
        ]
        return np.asarray(np.abs(evaluate(self.expression, columns)) > 0)
