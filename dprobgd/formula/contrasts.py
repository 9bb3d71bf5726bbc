"""Chooses which levels get a coefficient, so that the design has full rank. The coding is statsmodels'."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

from dprobgd.errors import InputError
from dprobgd.formula.expansion import Meter
from dprobgd.formula.factors import LevelIndicators
from dprobgd.formula.parsing import Formula
from dprobgd.spelling import either
from dprobgd.table.expressions import Apply, Binned, Cell, Expression, Factor
from dprobgd.table.features import MOST_COEFFICIENTS, Feature
from dprobgd.table.terms import Coding, Group, Standing, Terms

INTERCEPT = "Intercept"
# The limit on the total length of all terms' names. Without it, an interaction of categories with long
# level names could fill the memory.
_MOST_NAME_CHARACTERS = 2**22
# A subset of a term's categorical factors, as in patsy's subterms. A factor maps to True if all its levels
# get a coefficient, and to False if the reference level is left out.
_Subterm = dict[Factor, bool]


def terms_of_formula(formula: Formula, features: Sequence[Feature]) -> Terms:
    """The coded terms of `formula`. `features` has one entry for each of `formula.all_needs`, in order."""
    has_constant = formula.intercept or formula.effects
    spanned = {(frozenset[Factor](), frozenset[Factor]())} if has_constant else set()
    names, keys, groups, width = {INTERCEPT, "(intercept)"}, {formula.target.key}, [], 0
    name_meter = _names_meter()
    standings = [Standing.EXOGENOUS] * (len(formula.terms) - formula.endogenous)
    standings += [Standing.ENDOGENOUS] * formula.endogenous
    standings += [Standing.INSTRUMENT] * len(formula.instruments)
    for term, standing in zip(formula.terms + formula.instruments, standings, strict=True):
        codings = {f: coding for f in term if (coding := _coding(f, features))}
        numbers = [factor for factor in term if factor not in codings]
        periods = [f for f in term if isinstance(f, LevelIndicators)]
        has_base_period = any(map(_has_reference, term))
        subterms = []
        if has_base_period or (periods and len(term) > 1):
            # As in fixest, the coding is the one asked for, since fixed effects may span the rest.
            subterms.append({f: f in periods and not _has_reference(f) for f in codings})
        else:
            for subset in subsets(codings):
                if (key := (frozenset(numbers), frozenset(subset))) not in spanned:
                    spanned.add(key)
                    subterms.append(dict.fromkeys(subset, False))
        for subterm in _merged(subterms):
            used = [factor for factor in term if factor in subterm or factor in numbers]
            coded = {f: replace(codings[f], is_full=subterm[f]) for f in used if f in subterm}
            suffixes = [
                _level_suffixes(f, coded[f], features) if f in coded else [""] for f in used
            ]
            coefficients = math.prod(map(len, suffixes))
            width += coefficients
            _check_width(width)
            longest = sum(len(f.key) for f in used) + sum(
                max(map(len, t), default=0) for t in suffixes
            )
            name_meter.charge(longest * max(coefficients, *map(len, suffixes), 1))
            crossings = [
                list(zip(used, crossing[::-1], strict=True))
                for crossing in product(*suffixes[::-1])
            ]
            # An event study has one term for each period, and its periods are its first category.
            first = next(iter(coded), None)
            is_event_study = (
                first is not None
                and _has_reference(first)
                and coefficients == len(suffixes[used.index(first)])
            )
            group = Group(
                _distinct(
                    (":".join(f.name + suffix for f, suffix in crossing) for crossing in crossings),
                    names,
                ),
                _distinct(
                    (":".join(f.key + suffix for f, suffix in crossing) for crossing in crossings),
                    keys,
                ),
                tuple(factor.expression for factor in numbers),
                tuple(coded.values()),
                standing,
                is_event_study,
            )
            if crossings:
                groups.append(group)
    return Terms(tuple(features), tuple(groups), formula.intercept)


def terms_of_columns(features: Sequence[Feature], intercept: bool) -> Terms:
    """The terms of a model with no formula: a main effect per column, with levels named `region=south`."""
    names, groups = iter(_column_term_names(list(features))), []
    for place, feature in enumerate(features):
        own = tuple(next(names) for _ in feature.terms())
        if feature.levels is None:
            groups.append(Group(own, own, numbers=(Cell(place),)))
        else:
            groups.append(Group(own, own, categories=(Coding(place),)))
    return Terms(tuple(features), tuple(groups), intercept)


def union_of(models: Sequence[Terms]) -> Terms:
    """Every group of terms that any of `models` has, once. The features are those of each in turn."""
    features, groups = list[Feature](), dict[tuple[str, ...], Group]()
    for model in models:
        for group in model.groups:
            groups.setdefault(group.keys, _moved_group(group, len(features)))
        features += model.features
    _check_width(sum(map(len, groups)))
    return Terms(tuple(features), tuple(groups.values()), models[0].intercept)


def _moved_group(group: Group, offset: int) -> Group:
    """`group`, for a list of features that has `offset` others before its own."""
    categories = [
        Coding(c.place + offset, c.is_full, c.bins and replace(c.bins, place=c.place + offset))
        for c in group.categories
    ]
    numbers = tuple(_moved(number, offset) for number in group.numbers)
    return replace(group, numbers=numbers, categories=tuple(categories))


def _moved(expression: Expression, offset: int) -> Expression:
    if isinstance(expression, float):
        return expression
    if isinstance(expression, Apply):
        return replace(expression, arguments=tuple(_moved(a, offset) for a in expression.arguments))
    return replace(expression, place=expression.place + offset)


def subsets(factors: Collection[Factor]) -> Iterator[tuple[Factor, ...]]:
    return (subset for size in range(len(factors) + 1) for subset in combinations(factors, size))


def _merged(subterms: list[_Subterm]) -> list[_Subterm]:
    """Merge subterms as patsy does.

    If one subterm is another plus one factor, the two are replaced by the longer one, with all levels
    of that factor coded.
    """
    for short, long in combinations(subterms, 2):
        if len(long) == len(short) + 1 and short.items() <= long.items():
            merged = dict.fromkeys(long, True) | short
            return _merged([merged if p is long else p for p in subterms if p is not short])
    return subterms


def _coding(factor: Factor, features: Sequence[Feature]) -> Coding | None:
    """The coding of a factor that is a category, and None for a number."""
    expression = factor.expression
    if isinstance(expression, Binned):
        return Coding(expression.place, bins=expression)
    if isinstance(expression, Cell) and features[expression.place].levels:
        return Coding(expression.place)
    return None


def _has_reference(factor: Factor) -> bool:
    return isinstance(factor, LevelIndicators) and factor.has_reference


def _level_suffixes(factor: Factor, coding: Coding, features: Sequence[Feature]) -> list[str]:
    """The suffixes of a category's coefficient names.

    They are `[a]` if every level has a term, `[T.b]` for contrasts, and `::b` in `i()`.
    """
    form = "[{}]" if coding.is_full else "[T.{}]"
    if isinstance(factor, LevelIndicators):
        form = "::{}"
    levels = coding.level_names(features)
    return [form.format(level) for level in (levels if coding.is_full else levels[1:])]


def _distinct(names: Iterable[str], taken: set[str]) -> tuple[str, ...]:
    """Make `names` unique by appending apostrophes to any in `taken`, and add the results to `taken`."""
    found = []
    for name in names:
        while name in taken:
            name += "'"
        taken.add(name)
        found.append(name)
    return tuple(found)


def _column_term_names(features: list[Feature]) -> list[str]:
    """The names of the coefficients, made distinct even if a column or a level is named like another."""
    names: dict[str, None] = {"(intercept)": None}
    widths = [1 if f.levels is None else max(1, len(f.levels) - 1 + f.pooled) for f in features]
    _check_width(sum(widths))
    _names_meter().charge(sum(len(f.column) * n for f, n in zip(features, widths, strict=True)))
    for name in (term for feature in features for term in feature.terms()):
        while name in names:
            name += "'"
        names[name] = None
    return list(names)[1:]


def _names_meter() -> Meter:
    return Meter(_MOST_NAME_CHARACTERS, "the names of the terms have too many characters in all")


def _check_width(terms: int) -> None:
    if terms > MOST_COEFFICIENTS:
        remedy = either(
            command="fewer columns with --columns, or fewer terms in a formula",
            python="fewer terms",
        )
        raise InputError(
            f"the model would have {terms:,} coefficients; the limit is {MOST_COEFFICIENTS:,}, so "
            f"choose {remedy}"
        )
