"""Lists of formulas, and fixest's `sw`, `sw0`, `csw` and `csw0`, which stand for such lists."""

import re
from itertools import accumulate, pairwise
from typing import Any

from dprobgd import checks
from dprobgd.errors import InputError
from dprobgd.formula import habits
from dprobgd.formula.expansion import MOST_CHARACTERS
from dprobgd.formula.parsing import Formula, parse

# No table in a paper has more columns, and each one costs a pass over the rows.
MOST_FORMULAS = 100
_QUOTED = re.compile(rf"{habits.TEXT}|`[^`]*`")
_CALL = re.compile(r"(?<![\w.])(c?sw0?)\s*\(")


def is_several(given: Any) -> bool:
    """Whether `given` asks for a list of models, even if that list has only one."""
    if isinstance(given, str):
        return _CALL.search(_without_quotes(given)) is not None
    return checks.is_list(given)


def parse_all(given: Any) -> tuple[Formula, ...]:
    """Parse one formula or a list of them, with every stepwise call written out."""
    pending, texts = list(given) if checks.is_list(given) else [given], []
    if not pending:
        raise InputError("the list of formulas is empty")
    while pending:
        text = pending.pop(0)
        if isinstance(text, str) and len(text) <= MOST_CHARACTERS and is_several(text):
            pending[:0] = _steps(text)
        else:
            texts.append(text)
        if len(texts) + len(pending) > MOST_FORMULAS:
            raise InputError(f"at most {MOST_FORMULAS} models can be fitted for one charge")
    return tuple(map(parse, texts))


def _without_quotes(text: str) -> str:
    """`text` at the same length, with all that is quoted blanked out."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def _steps(text: str) -> list[str]:
    """The formulas that the first stepwise call in `text` stands for."""
    call = _CALL.search(bare := _without_quotes(text))
    assert call
    name, depth, cuts = call[1], 0, [call.end() - 1]
    for at in range(call.end(), len(text)):
        depth += (bare[at] in "([{") - (bare[at] in ")]}")
        if depth < 0 or (depth == 0 and bare[at] == ","):
            cuts.append(at)
        if depth < 0:
            break
    parts = [text[start + 1 : stop].strip() for start, stop in pairwise(cuts)]
    if depth >= 0 or not all(parts):
        raise InputError(f"formula {text[:200]!r}: write the steps as in {name}(age, C(region))")
    if name.startswith("c"):
        parts = list(accumulate(parts, "{} + {}".format))

    before, after = text[: call.start()], text[cuts[-1] + 1 :]
    is_added = re.search(r"(^|[~+|\[])\s*$", before) and re.match(r"\s*($|[~+|\]-])", after)
    steps = [before + (part if is_added else f"({part})") + after for part in parts]
    if not name.endswith("0"):
        return steps
    if not is_added:
        raise InputError(f"formula {text[:200]!r}: {name}() must be added by itself, with +")
    return [_without_step(before.rstrip(), after.strip()), *steps]


def _without_step(before: str, after: str) -> str:
    """The formula that is left if nothing stands between `before` and `after`."""
    if after.startswith("+"):
        after = after[1:].lstrip()
    elif before.endswith(("+", "|")):
        before = before[:-1].rstrip()
    else:
        before += " 1"
    return f"{before} {after}".rstrip()
