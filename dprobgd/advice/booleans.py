"""Finds the terms that a formula lacks because true and false are read as numbers."""

from collections.abc import Collection, Sequence

from dprobgd.formula.contrasts import subsets
from dprobgd.formula.factors import LevelIndicators
from dprobgd.formula.parsing import Formula
from dprobgd.table.expressions import Binned, Cell, Factor, is_indicator
from dprobgd.table.features import Feature


def lacking_terms(
    formula: Formula, features: Sequence[Feature], truths: Collection[str]
) -> list[str]:
    """The terms that statsmodels' design spans and this library's design does not.

    statsmodels treats true and false as two levels, while here they are the numbers 1 and 0. `truths`
    are the columns that hold true and false.
    """
    ours = {frozenset[Factor]()} if formula.intercept or formula.effects else set()
    theirs: dict[frozenset[Factor], str] = {}
    for term in formula.terms:
        if any(isinstance(factor, LevelIndicators) for factor in term):
            # statsmodels has no such term to compare with.
            continue
        cells = {f: features[f.expression.place] for f in term if isinstance(f.expression, Cell)}
        categories = [factor for factor, feature in cells.items() if feature.levels]
        categories += [factor for factor in term if isinstance(factor.expression, Binned)]
        booleans = [
            f
            for f in term
            if (cells[f].column in truths if f in cells else is_indicator(f.expression))
        ]
        ours |= {frozenset(term) - {*absent} for absent in subsets(categories)}
        for absent in subsets([*categories, *booleans]):
            rest = [factor for factor in term if factor not in absent]
            theirs.setdefault(frozenset(rest), ":".join(factor.key for factor in rest) or "1")
    return [text for factors, text in theirs.items() if factors not in ours]
