"""Hints for users who write R or Stata syntax by habit, giving the spelling that works here."""

import re

from dprobgd.errors import InputError
from dprobgd.table.names import STATA_PREFIX, without_stata_prefix

# What to write in place of each R or Stata function. `{}` stands for the call's first argument.
FUNCTIONS = {
    name: spelling
    for names, spelling in {
        "factor as.factor ordered as.ordered as.character": "C({})",
        "relevel": "C({}, Treatment('a')), with the reference in place of a",
        "as.numeric as.integer as.double as.logical": "I({})",
        "ifelse if_else cond": "where({}, 1, 0), with any two values",
        "ln": "log({})",
        "asinh": "arcsinh({})",
        "ceiling": "ceil({})",
        "pmin": "minimum({}, 5), with any limit",
        "pmax": "maximum({}, 0), with any limit",
        "as.Date td date": "the date as text, as in I(day >= '2020-03-01')",
        "offset": "I(y - {}) to the left of ~ in a linear model, and give a Poisson model its exposure",
    }.items()
    for name in names.split()
}
_HINTS = {
    "%in%": "write a list as in I(g in ['a', 'b'])",
    r"&&|\|\|": "join conditions as in I((x > 1) & (z < 2)), or with | for either",
    "!(?!=)": "negate a condition as in I(not x > 1)",
}
# Matches text in quotes. A quote that is never closed matches to the end, so that no search starts
# again inside it.
TEXT = r""""(?:\\.|[^"\\])*+"?|'(?:\\.|[^'\\])*+'?"""


def hint(code: str) -> str | None:
    """Advice for `code` that Python cannot parse, if it shows a habit from R or Stata.

    Calls such as `as.factor(x)` are handled here, because `as` is a Python keyword and they never
    parse.
    """
    if (call := re.search(r"\b(as\.\w+)\(([^(),]*)", code)) and call[1] in FUNCTIONS:
        return f"write {FUNCTIONS[call[1]].format(call[2].strip())}"
    return next((advice for habit, advice in _HINTS.items() if re.search(habit, code)), None)


def check_operators(text: str) -> None:
    """Refuse `#` and runs such as `*-+`, for which formulaic or Python would silently drop a part.

    Names in backticks must already have been replaced in `text`.
    """
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    if "#" in re.sub(TEXT, "", text):
        raise InputError(f"Stata's ## is * here, and its # is a colon; write {_from_stata(text)}")
    try:
        operators = [token.token for token in tokenize(text) if token.kind.value == "operator"]
    except (FormulaicError, AttributeError, LookupError):
        return  # The parser will fail on the same text, with a better message.
    if runs := [run for run in operators if re.search("[-+]{2}", run) and run.strip("~+-")]:
        raise InputError(f"{runs[0]} is not an operator")


def _from_stata(text: str) -> str:
    """Rewrite Stata's factor-variable notation in this library's syntax."""
    text = re.sub(r"\bc\.(\w+)\s*##\s*c\.\1\b", r"(\1 + I(\1**2))", text)
    text = re.sub(r"\bc\.(\w+)\s*#\s*c\.\1\b", r"I(\1**2)", text)
    text = re.sub(rf"\b{STATA_PREFIX}\w+", lambda name: without_stata_prefix(name[0]), text)
    return text.replace("##", "*").replace("#", ":")
