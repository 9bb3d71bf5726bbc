"""Translates one factor, such as `log(x + 1)`, into an expression. The user's text is never executed."""

import ast
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import reduce
from itertools import pairwise
from typing import TypeGuard

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.formula import habits
from dprobgd.formula.expansion import MOST_STEPS, Meter
from dprobgd.table import cells, dates
from dprobgd.table.expressions import FUNCTIONS, Apply, Binned, Cell, Expression, Factor, IsNamed

# Evaluating and pickling an expression are recursive, so its depth must stay far below Python's limit.
_MOST_NESTING = 100
_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.FloorDiv: "floor_divide", ast.Mod: "mod", ast.USub: "negative", ast.UAdd: "positive",
    ast.BitAnd: "logical_and", ast.And: "logical_and", ast.BitOr: "logical_or", ast.Or: "logical_or",
    ast.Invert: "logical_not", ast.Not: "logical_not", ast.Eq: "equal", ast.NotEq: "not_equal",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
}  # fmt: skip
# These functions use other rows, which would break privacy. Each maps to advice on what to write
# instead.
_CROSS_ROW_FUNCTIONS = {
    name: advice
    for names, advice in {
        "center demean": "subtract a public number, as in I(x - 40)",
        "scale standardize zscore": "use public numbers, as in I((x - 40) / 10)",
        "poly": "write the powers, as in x + I(x**2)",
        "bs cr cs cc te ns": "use public knots, as in x + maximum(x - 40, 0)",
        "qcut rank": "use public limits, as in cut(x, [20, 40, 60]) or I(x > 40)",
        "lag shift diff cumsum": "with person=, add a column made from each person's own rows",
        "min max": "use a public number, or minimum(x, 40) and maximum(x, 40) within a row",
        "mean median std var sum quantile percentile len count": "use a public number in its place",
    }.items()
    for name in names.split()
}
_CATEGORY_FORMS = "write C(x), C(x, Treatment('a')) or C(x, levels=['a', 'b'])"
_CUTS = ("cut", "pd.cut")
_BIN_FORMS = "write cut(x, [20, 40, 60]), with inf for an open end, and perhaps right= or labels="
_INDICATOR_FORMS = "write i(year, treated, ref=3), where treated and ref may be left out"
_TEXT_FORMS = (
    "text can only be compared with a column, as in I(region == 'west'), or be a date, as in "
    "I(day >= '2020-03-01') and I(day - '2020-03-01')"
)


class Role(Enum):
    """How a formula uses a column. A bare name has the role `ANY`, and takes the column's inferred type."""

    ANY = "any"
    NUMBER = "number"
    CATEGORY = "category"
    COMPARED = "compared"
    DATE = "date"


@dataclass(frozen=True)
class Need:
    """One use of a column in a formula.

    Attributes:
        levels: The levels declared in `C()`, or the values that the column is compared with.
        is_quoted: Whether the compared values, or the reference level, were written as text. In a
            column with value labels, a number means a code, while text is first matched to the labels.
    """

    column: str
    role: Role
    levels: tuple[str, ...] | None = None
    reference: str | None = None
    is_quoted: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class LevelIndicators(Factor):
    """The category in fixest's `i()`. Its reference is left out, whatever other terms the model has."""

    has_reference: bool


def _dotted(node: ast.expr) -> str | None:
    """The name in `node`, such as `x` or `np.log`, or None if `node` is not a name."""
    if isinstance(node, ast.Attribute) and (owner := _dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _called(node: ast.expr) -> str | None:
    """The name of the function that `node` calls, or None."""
    return _dotted(node.func) if isinstance(node, ast.Call) else None


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _level(node: ast.expr) -> str:
    """The text of a level that is written as a number or in quotes."""
    is_negative = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
    bare = node.operand if isinstance(node, ast.UnaryOp) and is_negative else node
    if not isinstance(bare, ast.Constant) or not isinstance(bare.value, str | int | float):
        raise InputError("a level must be a number, or text in quotes")
    text = cells.tidy_text(str(bare.value))
    return f"-{text}" if is_negative else text


def _levels(node: ast.expr) -> tuple[str, ...]:
    if not isinstance(node, ast.List | ast.Tuple) or not node.elts:
        raise InputError("levels must be listed, as in ['a', 'b']")
    return tuple(dict.fromkeys(map(_level, node.elts)))


def _break(node: ast.expr) -> float:
    text = ast.unparse(node)
    for infinity in ("np.inf", "numpy.inf", "math.inf", "float('inf')"):
        text = text.replace(infinity, "inf")
    with suppress(ValueError):
        if not math.isnan(value := float(text)):
            return value
    raise InputError(f"the break {text} is not a number; {_BIN_FORMS}")


def _arguments(call: ast.Call, names: tuple[str, ...], forms: str) -> dict[str, ast.expr]:
    """The arguments of `call` by their `names`, whether they were given by position or by name."""
    given = dict(zip(names, call.args, strict=False))
    given |= {word.arg or "": word.value for word in call.keywords}
    if len(given) < len(call.args) + len(call.keywords) or given.keys() - set(names):
        raise InputError(f"{_called(call)}() takes only {', '.join(names)}, each once; {forms}")
    return given


def is_indicator_call(node: ast.expr) -> TypeGuard[ast.Call]:
    return _called(node) == "i"


class FactorReader:
    """Reads the factors of one side of a formula, and lists the columns that they need.

    `quoted` maps each placeholder to the name in backticks that it replaced. If `refuse_unused`, an
    option of `C()` that would have no effect is an error.
    """

    def __init__(self, quoted: Mapping[str, str], *, refuse_unused: bool) -> None:
        self._quoted, self._refuse_unused = quoted, refuse_unused
        self.needs: dict[Need, int] = {}
        self.meter = Meter(MOST_STEPS, "its terms take too many steps of arithmetic in all")
        self.reads = 0

    def _place(self, need: Need) -> int:
        """The index of `need` in `needs`, to which it is added if it is new."""
        self.reads += 1
        return self.needs.setdefault(need, len(self.needs))

    def bare(self, name: str) -> Cell:
        """The expression for a column that is named by itself, outside any function."""
        return Cell(self._place(Need(name, Role.ANY)))

    def column(self, node: ast.expr) -> str | None:
        """The column's name if `node` is just a name or `Q('name')`, and otherwise None."""
        if isinstance(node, ast.Call) and _called(node) == "Q":
            if len(node.args) != 1 or node.keywords or not _is_text(node.args[0]):
                raise InputError("Q takes one name in quotes")
            return _level(node.args[0])
        name = _dotted(node)
        return name and self._quoted.get(name, name)

    def factor(self, node: ast.expr) -> Expression:
        if isinstance(node, ast.Call) and _called(node) == "C":
            return self._category(node)
        if isinstance(node, ast.Call) and _called(node) in _CUTS:
            return self._bins(node)
        before, expression = self.reads, self._number(node, 0)
        if self.reads == before:
            raise InputError("it names no column")
        return expression

    def indicators(self, call: ast.Call) -> tuple[LevelIndicators, ast.expr | None]:
        """The category of `i(year, treated, ref=3)`, and the variable that it multiplies, if any."""
        given = _arguments(call, ("factor_var", "var", "ref"), _INDICATOR_FORMS)
        if "factor_var" not in given or (name := self.column(given["factor_var"])) is None:
            raise InputError(f"i takes a column first; {_INDICATOR_FORMS}")
        node = given.get("ref")
        reference, is_quoted = (_level(node), _is_text(node)) if node else (None, False)
        cell = Cell(self._place(Need(name, Role.CATEGORY, None, reference, is_quoted)))
        key = f"i({name!r}, ref={node and ast.unparse(node)})"
        return LevelIndicators(name, key, cell, node is not None), given.get("var")

    def _bins(self, call: ast.Call) -> Binned:
        given = _arguments(call, ("x", "breaks", "right", "labels"), _BIN_FORMS)
        if given.keys() < {"x", "breaks"} or (name := self.column(given.get("x", call))) is None:
            raise InputError(f"cut takes a column and its breaks; {_BIN_FORMS}")
        if not isinstance(listed := given.get("breaks"), ast.List | ast.Tuple):
            raise InputError(_cross_row_message("cut() without a list of breaks", _BIN_FORMS))
        breaks = tuple(map(_break, listed.elts))
        if len(breaks) < 3 or any(low >= high for low, high in pairwise(breaks)):
            raise InputError(f"cut needs three or more breaks, in rising order; {_BIN_FORMS}")
        right = ast.unparse(given["right"]) if "right" in given else "True"
        if right not in ("True", "False"):
            raise InputError("right must be True or False")
        form = "({}, {}]" if right == "True" else "[{}, {})"
        labels = tuple(form.format(*ends) for ends in pairwise(f"{end:.15g}" for end in breaks))
        if "labels" in given and len(labels := _levels(given["labels"])) != len(breaks) - 1:
            raise InputError(f"{len(breaks)} breaks need {len(breaks) - 1} distinct labels")
        self.meter.charge(len(breaks))
        return Binned(self._place(Need(name, Role.NUMBER)), breaks, right == "True", labels)

    def _category(self, call: ast.Call) -> Cell | Binned:
        match call:
            case ast.Call(args=[ast.Call() as inner], keywords=[]) if _called(inner) in _CUTS:
                return self._bins(inner)
        if not call.args or (name := self.column(call.args[0])) is None:
            raise InputError(
                f"C takes a column: {_CATEGORY_FORMS}. For a condition, write I(x > 3)"
            )
        listed, references = [], []
        options = [("contrast", node) for node in call.args[1:]]
        for key, node in options + [(word.arg or "", word.value) for word in call.keywords]:
            is_contrast = key in ("contrast", "contrasts")
            contrast = _called(node) or _dotted(node)
            if key == "levels":
                listed.append(node)
            elif key == "reference":
                references.append(node)
            elif not is_contrast or contrast not in ("Treatment", "contr.treatment"):
                raise InputError(f"only treatment coding is supported; {_CATEGORY_FORMS}")
            elif isinstance(node, ast.Call):
                if self._refuse_unused and {word.arg for word in node.keywords} - {
                    "reference",
                    "base",
                }:
                    raise InputError(f"Treatment takes only a reference; {_CATEGORY_FORMS}")
                references += [*node.args, *(word.value for word in node.keywords)]
        if self._refuse_unused and max(len(listed), len(references)) > 1:
            raise InputError(f"there can be only one reference and one list; {_CATEGORY_FORMS}")
        levels = _levels(listed[-1]) if listed else None
        self.meter.charge(sum(1 for _ in ast.walk(call)))
        reference = _level(references[-1]) if references else None
        is_quoted = any(map(_is_text, references))
        return Cell(self._place(Need(name, Role.CATEGORY, levels, reference, is_quoted)))

    def _with_date(self, function: str, left: ast.expr, right: ast.expr) -> Apply:
        """Apply `function` to a column and a date in quotes, both measured in days."""
        sides: list[Expression] = []
        for side in (left, right):
            if _is_text(side) and not math.isnan(days := dates.days(_level(side))):
                sides.append(days)
            elif (name := self.column(side)) is not None:
                sides.append(Cell(self._place(Need(name, Role.DATE))))
            else:
                raise InputError(_TEXT_FORMS)
        return Apply(function, tuple(sides))

    def _number(self, node: ast.expr, depth: int) -> Expression:
        self.meter.charge(1)
        if depth > _MOST_NESTING:
            raise InputError(
                f"it has more than {_MOST_NESTING} operations nested in one another; simplify it"
            )

        def apply(function: str, *nodes: ast.expr) -> Apply:
            return Apply(function, tuple(self._number(inner, depth + 1) for inner in nodes))

        if (name := self.column(node)) is not None:
            return Cell(self._place(Need(name, Role.NUMBER)))
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < math.inf:
                return float(value)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write a power with two stars, as in I(x**2)")
            case ast.BinOp(left, ast.Sub(), right) if _is_text(left) or _is_text(right):
                return self._with_date("subtract", left, right)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand):
                return apply(_OPERATORS[type(op)], operand)
            case ast.BoolOp(op, [first, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(op, others)
                return apply(_OPERATORS[type(op)], first, rest)
            case ast.Compare(left, ops, others):
                steps = enumerate(zip(ops, pairwise([left, *others]), strict=True), depth + 1)
                tests = [self._comparison(op, *sides, deeper) for deeper, (op, sides) in steps]
                return reduce(lambda first, second: Apply("logical_and", (first, second)), tests)
            case ast.Call(args=[inner], keywords=[]) if _called(node) == "I":
                return self._number(inner, depth + 1)
            case ast.Call():
                return apply(_function(node), *node.args)
            case ast.Subscript():
                raise InputError(_cross_row_message("an index", "use the column as it is"))
        if _is_text(node):
            raise InputError(_TEXT_FORMS)
        raise InputError(
            "only arithmetic, comparisons and row-wise functions, such as log(x), are allowed"
        )

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr, depth: int) -> Expression:
        for side in (left, right):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                raise InputError("put each comparison in brackets, as in (x > 1) & (z < 2)")
        if isinstance(op, ast.In | ast.NotIn):
            levels = _levels(right)
        elif isinstance(op, ast.Eq | ast.NotEq) and (_is_text(left) or _is_text(right)):
            left, right = (right, left) if _is_text(left) else (left, right)
            levels = (_level(right),)
        elif type(op) in _OPERATORS and (_is_text(left) or _is_text(right)):
            return self._with_date(_OPERATORS[type(op)], left, right)
        elif type(op) in _OPERATORS:
            sides = self._number(left, depth), self._number(right, depth)
            return Apply(_OPERATORS[type(op)], sides)
        else:
            raise InputError("compare with == or !=")
        if (name := self.column(left)) is None:
            raise InputError("only a column can be compared with text or with a list")
        self.meter.charge(len(levels))
        is_quoted = any(map(_is_text, getattr(right, "elts", [right])))
        test = IsNamed(self._place(Need(name, Role.COMPARED, levels, is_quoted=is_quoted)))
        return Apply("logical_not", (test,)) if isinstance(op, ast.NotEq | ast.NotIn) else test


def _cross_row_message(what: str, advice: str) -> str:
    return (
        f"{what} looks at other rows, so one row could change them all, which would "
        f"break privacy; {advice}"
    )


def _function(call: ast.Call) -> str:
    """The name of the row-wise function that `call` uses. Any other call is refused, with advice."""
    name = (_called(call) or "").removeprefix("np.").removeprefix("numpy.")
    last = call.func.attr if isinstance(call.func, ast.Attribute) else name
    if advice := _CROSS_ROW_FUNCTIONS.get(last.removeprefix("nan")):
        raise InputError(_cross_row_message(f"{last}()", advice))
    if spelling := habits.FUNCTIONS.get(name):
        inner = call.args[0] if call.args else ast.Name("x")
        while name == "relevel" and isinstance(inner, ast.Call) and inner.args:
            inner = inner.args[0]
        raise InputError(f"write {spelling.format(ast.unparse(inner))}")
    if name in ("C", "i"):
        raise InputError(f"{name}() must stand alone; for one level write I(x == 'a')")
    if name in _CUTS:
        raise InputError("cut() must stand alone; for one bin write I(20 < x <= 40)")
    if name != "I" and name not in FUNCTIONS:
        listing = checks.suggestion(last, FUNCTIONS) or f"; they are {', '.join(FUNCTIONS)}"
        raise InputError(f"{last or 'that'}() is not one of the row-wise functions{listing}")
    if len(call.args) != (count := FUNCTIONS.get(name, 1)) or call.keywords:
        noun = "arguments" if count > 1 else "argument"
        raise InputError(f"{name}() takes {count} unnamed {noun}")
    return name
