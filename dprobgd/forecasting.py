"""The forecast for a `Spec` on a table, with notes on what it leaves out. It looks at no cell."""

import math
from dataclasses import replace

from dprobgd.formula.spec import Spec
from dprobgd.privacy.account import LEAST_SHARE
from dprobgd.privacy.budget import Budget
from dprobgd.privacy.curator import Curator
from dprobgd.queries.private_table import PrivateTable
from dprobgd.results.forecast import Plan, plan
from dprobgd.results.known import from_document
from dprobgd.schema.lists import Planners, fit_fractions, fits_of
from dprobgd.schema.planner import Planner, TermsSoFar
from dprobgd.spelling import option


def forecast(table: PrivateTable, spec: Spec, share: float) -> Plan:
    """Forecast the width of a fit's intervals. Of several fits, it is the one with the widest."""
    outline, fits = table.outline, fits_of(spec)
    planners = Planners(outline, spec, from_document(table.released())).each
    each = [planner.terms_so_far() for planner in planners]
    plans = []
    for places, fraction in zip(fits, fit_fractions(fits), strict=True):
        names = dict.fromkeys(name for place in places for name in each[place].names)
        own = max(share * fraction, LEAST_SHARE)
        plans.append(
            plan(
                rows=outline.units, terms=names, epsilon=table.epsilon, delta=table.delta, share=own
            )
        )
    widest = max(range(len(plans)), key=lambda at: plans[at].width)
    notes = [*_notes_on_list(fits, widest), *_notes_on_unknown_terms(each)]
    if not table.account.is_rehearsal:
        notes += _notes_on_small_levels(table, planners, share)
        notes += (note for own in spec.each for note in _notes_on_omitted_costs(own))
    # The forecast may list levels that a seeded fit found, so it too is marked as not for release.
    notes = list(dict.fromkeys(notes))
    return replace(plans[widest], unit=outline.unit, notes=tuple(notes), _seeded=table.is_seeded)


def _notes_on_list(fits: list[list[int]], widest: int) -> list[str]:
    notes = []
    if len(fits) > 1:
        models = ", ".join(str(place + 1) for place in fits[widest])
        notes.append(
            f"The list takes {len(fits)} fits, which divide the share. The forecast is for the widest, "
            f"which gives model {models}."
        )
    if len(fits[widest]) > 1:
        notes.append(
            f"{len(fits[widest])} models come from one fit of all these terms, and each has at least its "
            "noise. A much shorter model would be narrower by itself."
        )
    return notes


def _notes_on_small_levels(table: PrivateTable, planners: list[Planner], share: float) -> list[str]:
    """How many units a level of each fixed effect needs. How many it has is private."""
    # This budget only works out thresholds, and releases nothing.
    budget = Budget(Curator.for_budget(table.epsilon, table.delta, None), share)
    units, unit = table.outline.units, table.outline.unit
    needs = dict[str, float]()
    for planner in planners:
        needs = planner.groupings.needs_of_levels(budget) | needs
    return [
        f"A level of {name!r} needs about {math.ceil(least):,} {unit} to be found at this share, and the "
        f"table has room for {int(units / least):,} such levels. Rows at smaller levels are ignored, "
        "and if all are smaller the fit gives nothing. Take a larger share, or declare public levels "
        f"with {option('levels')}."
        for name, least in needs.items()
    ]


def _notes_on_unknown_terms(each: list[TermsSoFar]) -> list[str]:
    notes = []
    if categories := ", ".join(dict.fromkeys(repr(n) for terms in each for n in terms.categories)):
        notes.append(
            f"The levels of {categories} are not known yet, so each column counts as one term here. "
            f"Each level past the second adds another. Declare them with {option('levels')} for a better "
            "forecast."
        )
    if undecided := ", ".join(dict.fromkeys(repr(n) for terms in each for n in terms.undecided)):
        notes.append(
            f"The forecast takes {undecided} to be numeric. A column of text gets a term for each "
            "level after the first."
        )
    return notes


def _notes_on_omitted_costs(spec: Spec) -> list[str]:
    notes = []
    if spec.subset:
        notes.append(
            "How many rows meet the subset is private, so the forecast is for all of them. If you "
            "know about how many do, give that to dprobgd.plan."
        )
    if spec.person:
        notes.append("The forecast counts each person as one row, and was not measured on panels.")
    if spec.formula and spec.formula.effects:
        notes.append("The forecast leaves out what fixed effects cost.")
    if spec.formula and spec.formula.endogenous:
        notes.append("The forecast leaves out what the first stage costs.")
    if spec.cluster:
        notes.append("The forecast leaves out what clusters cost.")
    if spec.weights:
        notes.append("Unequal weights make the intervals wider than the forecast says.")
    if spec.family:
        notes.append(
            f"The forecast is for least squares; expect a {spec.family} model to lose more."
        )
    return notes
