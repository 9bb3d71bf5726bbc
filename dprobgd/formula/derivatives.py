"""The derivative of an expression in one column, as another expression."""

import math
from collections.abc import Callable, Collection

from dprobgd.table.expressions import Apply, Cell, Expression, places_in

# A small step is this fraction of the cell, or this much if the cell is 0. It is far above rounding, and
# seldom long enough to cross a kink.
_STEP = 1e-9


class JumpError(ValueError):
    """The expression jumps as the column changes, so a derivative would miss part of the change."""


def _call(function: str, *arguments: Expression) -> Apply:
    return Apply(function, arguments)


def _inverse(x: Expression, factor: float = 1.0) -> Apply:
    return _call("divide", factor, x)


# For each smooth function, its partial derivative in each of its arguments.
_PARTIALS: dict[str, Callable[..., list[Expression]]] = {
    "positive": lambda x: [1.0],
    "negative": lambda x: [-1.0],
    "log": lambda x: [_inverse(x)],
    "log1p": lambda x: [_inverse(_call("add", 1.0, x))],
    "log2": lambda x: [_inverse(x, 1 / math.log(2))],
    "log10": lambda x: [_inverse(x, 1 / math.log(10))],
    "exp": lambda x: [_call("exp", x)],
    "expm1": lambda x: [_call("exp", x)],
    "sqrt": lambda x: [_inverse(_call("sqrt", x), 1 / 2)],
    "square": lambda x: [_call("multiply", 2.0, x)],
    "abs": lambda x: [_call("sign", x)],
    "sin": lambda x: [_call("cos", x)],
    "cos": lambda x: [_call("negative", _call("sin", x))],
    "tanh": lambda x: [_call("subtract", 1.0, _call("square", _call("tanh", x)))],
    "arcsinh": lambda x: [_inverse(_call("sqrt", _call("add", 1.0, _call("square", x))))],
    "add": lambda a, b: [1.0, 1.0],
    "subtract": lambda a, b: [1.0, -1.0],
    "multiply": lambda a, b: [b, a],
    "divide": lambda a, b: [_inverse(b), _call("divide", _call("negative", a), _call("square", b))],
    "power": lambda a, b: [
        _call("multiply", b, _call("power", a, _call("subtract", b, 1.0))),
        _call("multiply", _call("log", a), _call("power", a, b)),
    ],
    # At a tie the slope is that of one side: as if the first argument were a little larger.
    "minimum": lambda a, b: [_call("less", a, b), _call("greater_equal", a, b)],
    "maximum": lambda a, b: [_call("greater_equal", a, b), _call("less", a, b)],
}


def derivative(expression: Expression, places: Collection[int]) -> Expression:
    """The derivative in the column that the features with indices `places` read.

    The chain rule gives 0·∞ in a row where a part stands still, as d·√x does if d and x are 0. A small step
    in the column tells such a row from one in which the slope is truly undefined.
    """
    by_rules = _by_rules(expression, places)
    return _call("slope", by_rules, _call("equal", _stepped(expression, places), expression))


def _stepped(expression: Expression, places: Collection[int]) -> Expression:
    """The expression after a small step up in the column."""
    if isinstance(expression, Apply):
        return _call(
            expression.function, *(_stepped(each, places) for each in expression.arguments)
        )
    if isinstance(expression, Cell) and expression.place in places:
        step = _call("multiply", _STEP, _call("abs", expression))
        return _call("where", expression, _call("add", expression, step), _STEP)
    return expression


def _by_rules(expression: Expression, places: Collection[int]) -> Expression:
    if not places_in(expression) & set(places):
        return 0.0
    if isinstance(expression, Cell):
        return 1.0
    match expression:
        case Apply("clip", (value, low, high)):
            return _by_rules(_call("minimum", _call("maximum", value, low), high), places)
        case Apply("where", (test, first, second)) if not places_in(test) & set(places):
            return _call("where", test, _by_rules(first, places), _by_rules(second, places))
        case Apply(function, arguments) if function in _PARTIALS:
            total: Expression = 0.0
            for argument, partial in zip(arguments, _PARTIALS[function](*arguments), strict=True):
                if places_in(argument) & set(places):
                    total = _call(
                        "add", total, _call("multiply", partial, derivative(argument, places))
                    )
            return total
    raise JumpError
