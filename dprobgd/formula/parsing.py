"""Parses formulas, subsets and variables. formulaic supplies a syntax tree, and never evaluates
anything.
"""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import TypeVar

from dprobgd.errors import InputError
from dprobgd.formula import expansion, habits
from dprobgd.formula.expansion import MOST_CHARACTERS, MOST_FACTORS, ONE, Term, Token, expand
from dprobgd.formula.factors import FactorReader, Need, Role, is_indicator_call
from dprobgd.table.expressions import Binned, Cell, Expression, Factor, is_indicator, places_in

_TEXT_OR_NAME = re.compile(f"({habits.TEXT})|`([^`]+)`")
# Parsing this many characters of a factor counts as one step towards `expansion.MOST_STEPS`.
_CHARACTERS_IN_A_STEP = 100
T = TypeVar("T")
_EXAMPLE = "as in 'y ~ x + C(g)'"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its expressions refer to columns by their index in a tuple of `Need`s.

    Attributes:
        target: The outcome, whose expression indexes `target_needs`.
        terms: The terms, whose expressions index `needs`.
        endogenous: The number of endogenous terms, which come last in `terms`.
        instruments: The instruments, whose expressions index `needs` followed by `further_needs`.
        effects: For each fixed effect, the columns whose combinations are its levels.
    """

    text: str
    target: Factor
    target_needs: tuple[Need, ...]
    terms: tuple[tuple[Factor, ...], ...]
    needs: tuple[Need, ...]
    intercept: bool
    endogenous: int = 0
    instruments: tuple[tuple[Factor, ...], ...] = ()
    further_needs: tuple[Need, ...] = ()
    effects: tuple[tuple[str, ...], ...] = ()

    @property
    def without_instruments(self) -> "Formula":
        return replace(self, instruments=(), further_needs=())

    @property
    def all_needs(self) -> tuple[Need, ...]:
        return *self.needs, *self.further_needs


@dataclass(frozen=True)
class Condition:
    """A condition that is true or false in each row. Its expression refers to `needs` by index."""

    text: str
    expression: Expression
    needs: tuple[Need, ...]


@dataclass(frozen=True)
class Variable:
    """A column, or a function of columns, to summarise. Its factor refers to `needs` by index."""

    factor: Factor
    needs: tuple[Need, ...]


def parse(text: str, *, is_stored: bool = False) -> Formula:
    """Parse a formula, or raise `InputError`.

    Parts that have no effect are refused, unless the formula `is_stored` in a saved model: earlier
    releases accepted such parts, and their models must still load.
    """
    return _read("formula", _EXAMPLE, text, partial(_parse, refuse_unused=not is_stored))


def parse_condition(text: str) -> Condition:
    return _read("subset", "as in 'age >= 25'", text, _condition)


def parse_variable(text: str) -> Variable:
    """Parse a call such as `log(x)` or `C(g)`, or a name in backticks. Other text is a column's name."""
    if isinstance(text, str) and not re.fullmatch(r"[\w.]+\(.*\)|`.*`", text):
        return Variable(Factor(text, _quoted(text), Cell(0)), (Need(text, Role.ANY),))
    return _read("variable", "as in 'age' or 'log(wage)'", text, _variable)


def _variable(text: str, quoting: "_Quoting") -> Variable:
    reader = FactorReader(quoting.names, refuse_unused=True)
    factor = _factor(Token(quoting.plain.strip(), "python"), reader, quoting)
    return Variable(factor, (*reader.needs,))


def _read(kind: str, example: str, text: str, read: "Callable[[str, _Quoting], T]") -> T:
    """Check `text` and parse it with `read`. Errors are reworded to quote the text as the user wrote it."""
    if not isinstance(text, str):
        raise InputError(f"a {kind} must be text, {example}; got {type(text).__name__}")
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the {kind} is longer than the limit of {MOST_CHARACTERS:,} characters")
    quoting = _Quoting(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(text, quoting)
    except InputError as error:
        cause = quoting.restored(str(error))
    except (RecursionError, MemoryError, OverflowError):
        cause = "it is nested too deeply, or a number is too large; simplify it"
    raise InputError(f"{kind} {text[:200]!r}: {cause}") from None


class _Quoting:
    """Replaces names in backticks with placeholders, as formulaic garbles a name that contains another.

    Attributes:
        plain: The text with the placeholders.
        names: The original name for each placeholder.
        endogenous: One more placeholder, which stands for the endogenous terms.
    """

    def __init__(self, text: str) -> None:
        self._prefix = next(prefix for at in count() if (prefix := f"_quoted{at}_") not in text)
        self.endogenous = f"{self._prefix}endogenous"
        self._stand_ins: dict[str, str] = {}
        self.plain = _TEXT_OR_NAME.sub(lambda match: match[1] or self._stand_in(match[2]), text)
        self.names = {stand_in: name for name, stand_in in self._stand_ins.items()}

    def _stand_in(self, name: str) -> str:
        return f" {self._stand_ins.setdefault(name, f'{self._prefix}{len(self._stand_ins)}_')} "

    def without_q(self, text: str) -> str:
        """`text`, a part of `plain`, with a placeholder for each `Q('name')` too."""

        def replaced(call: re.Match[str]) -> str:
            try:
                name = str(ast.literal_eval(call[1]))
            except (SyntaxError, ValueError):
                raise InputError("Q takes one name in quotes") from None
            stand_in = self._stand_in(name)
            self.names[stand_in.strip()] = name
            return stand_in

        return re.sub(rf"\bQ\(\s*({habits.TEXT})\s*\)", replaced, text)

    def restored(self, text: str) -> str:
        """`text` with the original names in place of the placeholders."""
        return re.sub(rf"{self._prefix}\d+_", lambda m: _quoted(self.names.get(m[0], m[0])), text)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _condition(text: str, quoting: _Quoting) -> Condition:
    code = " ".join(quoting.plain.splitlines()).strip()
    reader = FactorReader(quoting.names, refuse_unused=True)
    if "#" in re.sub(habits.TEXT, "", code):
        raise InputError("# is not an operator")
    try:
        expression = reader.factor(ast.parse(code, mode="eval").body)
    except (SyntaxError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        hint = (
            habits.hint(code)
            or "compare with ==, and put a name that is not a plain word in backticks"
        )
        raise InputError(f"it cannot be read; {hint}") from None
    is_column = isinstance(expression, Cell) and next(iter(reader.needs)).role is Role.NUMBER
    if not (is_column or is_indicator(expression)):
        raise InputError(
            "it must be true or false in each row, as in (age >= 25) & (region == 'west')"
        )
    return Condition(text, expression, (*reader.needs,))


def _parse(text: str, quoting: _Quoting, *, refuse_unused: bool) -> Formula:
    sections = expansion.split_sections(quoting.plain, quoting.endogenous)
    stand_in = Token(quoting.endogenous, "name")
    left, right = _expand(sections.main, refuse_unused=refuse_unused)
    if len(left) != 1 or len(left[0]) != 1 or stand_in in left[0]:
        raise InputError("there must be one outcome to the left of ~; for a sum write I(y + z)")
    outcome_reader = FactorReader(quoting.names, refuse_unused=refuse_unused)
    reader = FactorReader(quoting.names, refuse_unused=refuse_unused)
    outcome = _factor(left[0][0], outcome_reader, quoting)
    is_binned = isinstance(outcome.expression, Binned)
    if is_binned or any(need.role is Role.CATEGORY for need in outcome_reader.needs):
        raise InputError("the outcome cannot be a category; for one level write I(y == 'a')")

    def read(side: list[Term]) -> list[tuple[Factor, ...]]:
        return _terms(
            [term for term in side if term not in ((ONE,), (stand_in,))], outcome, reader, quoting
        )

    if sections.first_stage and [term for term in right if stand_in in term] != [(stand_in,)]:
        raise InputError(
            "[d ~ z] must be added by itself; for an interaction write [d + d:x ~ z + z:x]"
        )
    stage = (
        _expand(sections.first_stage, refuse_unused=refuse_unused)
        if sections.first_stage
        else ([], [])
    )
    exogenous, endogenous = read(right), read(stage[0])
    # The needs are copied first, because reading the instruments adds to them.
    needs = (*reader.needs,)
    instruments = read(stage[1])
    if sections.first_stage:
        _check_instruments(exogenous, endogenous, instruments)
    if sections.first_stage and refuse_unused:
        _refuse_endogenous_outside(exogenous, endogenous, instruments, needs)
    names = expansion.effects_of(quoting.without_q(sections.effects)) if sections.effects else []
    effects = {frozenset(each): tuple(quoting.names.get(n, n) for n in each) for each in names}
    if not (exogenous or endogenous) and (
        effects or sections.main.partition("~")[2].strip() != "1"
    ):
        raise InputError(f"it has no term to the right of ~, {_EXAMPLE}")
    return Formula(
        text,
        outcome,
        (*outcome_reader.needs,),
        (*exogenous, *endogenous),
        needs,
        (ONE,) in right and not effects,
        len(endogenous),
        tuple(instruments),
        (*reader.needs,)[len(needs) :],
        (*effects.values(),),
    )


def _terms(
    products: list[Term], outcome: Factor, reader: FactorReader, quoting: _Quoting
) -> list[tuple[Factor, ...]]:
    """Read the factors of each product. Returns the distinct terms, lower-order interactions first."""
    terms: dict[frozenset[Factor], tuple[Factor, ...]] = {}
    for product in sorted(products, key=len):
        read = (factor for token in product for factor in _factors(token, reader, quoting))
        factors = tuple(dict.fromkeys(read))
        if len(factors) > MOST_FACTORS:
            raise InputError(f"an interaction may have at most {MOST_FACTORS} factors")
        if [factor.key for factor in factors] == [outcome.key]:
            raise InputError("the outcome is also a term; remove it from the right of ~")
        terms.setdefault(frozenset(factors), factors)
    return list(terms.values())


def _check_instruments(*sides: list[tuple[Factor, ...]]) -> None:
    """Require an endogenous term and an instrument, and refuse a term that has two roles.

    `sides` are the exogenous terms, the endogenous terms and the instruments, in that order.
    """
    if not all(sides[1:]):
        raise InputError("[d ~ z] needs an endogenous term d and an instrument z")
    seen = set[frozenset[Factor]]()
    for term in (term for side in sides for term in side):
        if frozenset(term) in seen:
            raise InputError(
                f"{':'.join(factor.name for factor in term)} is named twice. A term outside [d ~ z] "
                "is its own instrument, and one inside is not repeated outside"
            )
        seen.add(frozenset(term))


def _refuse_endogenous_outside(
    exogenous: list[tuple[Factor, ...]],
    endogenous: list[tuple[Factor, ...]],
    instruments: list[tuple[Factor, ...]],
    needs: tuple[Need, ...],
) -> None:
    """A term outside the brackets is its own instrument, so it may not read an endogenous column.

    A column is known to be endogenous if it is a term inside by itself. In `d:x`, x may well be exogenous,
    and so it may in `I(x > 0)`.
    """

    def columns(factor: Factor) -> set[str]:
        return {needs[at].column for at in places_in(factor.expression)}

    def spelled(*terms: tuple[Factor, ...]) -> str:
        return " + ".join(":".join(factor.key for factor in term) for term in terms)

    alone = [term[0] for term in endogenous if len(term) == 1]
    known = {name for each in alone if isinstance(each.expression, Cell) for name in columns(each)}
    for term in exogenous:
        if not (tainted := [each for each in term if each in alone or known & columns(each)]):
            continue
        others = [factor for factor in term if factor not in tainted]
        crossed = tuple(dict.fromkeys([*instruments[0], *others]))
        given = spelled(*instruments)
        if set(crossed) not in map(set, instruments):
            given += f" + {spelled(crossed)}"
        elif len(instruments) <= len(endogenous):
            given += " + a further instrument"
        raise InputError(
            f"{spelled(term)} depends on an endogenous term, so it needs an instrument too; move it "
            f"inside, as in [{spelled(*endogenous, term)} ~ {given}]. If it is exogenous all the same, "
            "add it to the table as a column"
        )


def _with_brackets_escaped(quoted: re.Match[str]) -> str:
    """formulaic counts brackets inside quotes too, as in '(20, 40]'. Python reads the escapes back."""
    return re.sub(r"[()\[\]{}`]", lambda bracket: f"\\x{ord(bracket[0]):02x}", quoted[0])


def _expand(text: str, *, refuse_unused: bool) -> tuple[list[Term], list[Term]]:
    """The expanded terms to the left and to the right of the `~` in `text`."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if refuse_unused:
        habits.check_operators(text)
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    try:
        tree = parser.get_ast(re.sub(habits.TEXT, _with_brackets_escaped, text))
    except SyntaxError as error:
        hint = habits.hint(error.text or "") or "a name that is not a plain word goes in backticks"
        raise InputError(f"{(error.text or '').strip()!r} cannot be read; {hint}") from None
    except (FormulaicError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        if cause.startswith("Missing operator"):
            cause += "; a name with spaces goes in backticks"
        if re.match(r"Unknown operator '[=<>!]", cause):
            cause = "put a comparison inside I(), as in I(g == 'a')"
        if cause.startswith("Operator `|`"):
            cause = "fixed effects follow a | outside all brackets; for a condition write I(a | b)"
        raise InputError(cause) from None
    if not hasattr(tree, "operator") or tree.operator.symbol != "~" or len(tree.args) != 2:
        raise InputError(f"it needs an outcome and a ~, {_EXAMPLE}")
    left, right = tree.args
    return (
        expand(left, has_intercept=False, refuse_unused=refuse_unused),
        expand(right, has_intercept=True, refuse_unused=refuse_unused),
    )


def _factors(token: Token, reader: FactorReader, quoting: _Quoting) -> list[Factor]:
    """The factors that a token stands for. Only `i(year, treated)` has more than one."""
    try:
        node = ast.parse(token.text, mode="eval").body if token.kind == "python" else None
        call = reader.indicators(node) if node and is_indicator_call(node) else None
    except (InputError, SyntaxError) as error:
        raise InputError(f"in {token.text}, {error}") from None
    if call is None:
        return [_factor(token, reader, quoting)]
    reader.meter.charge(1 + len(token.text) // _CHARACTERS_IN_A_STEP)
    category, variable = call
    if variable is None:
        return [category]
    return [category, _factor(Token(ast.unparse(variable), "python"), reader, quoting)]


def _factor(token: Token, reader: FactorReader, quoting: _Quoting) -> Factor:
    text = token.text
    if token.kind == "value":
        raise InputError(f"there is no column {text}; for arithmetic write I(2 * x)")
    # A long factor may have few operations, yet it is parsed again in each term that contains it, so
    # its length is charged too.
    reader.meter.charge(1 + len(text) // _CHARACTERS_IN_A_STEP)
    column: str | None
    try:
        if token.kind == "name":
            column = quoting.names.get(text, text)
        else:
            node = ast.parse(text, mode="eval").body
            column = reader.column(node)
        if column is not None:
            return Factor(column, _quoted(column), reader.bare(column))
        name = quoting.restored(text if isinstance(node, ast.Call) else f"I({text})")
        return Factor(name, name, reader.factor(node))
    except (InputError, SyntaxError) as error:
        raise InputError(f"in {text}, {error}") from None
