"""The plan for a formula, from public facts and from what earlier models released."""

from dataclasses import replace

from dprobgd.analysis.fitting import Fit
from dprobgd.analysis.known import Known
from dprobgd.analysis.options import FitOptions
from dprobgd.planning.forecast import Plan, plan
from dprobgd.privacy.account import Account
from dprobgd.sources.dataset import Dataset


def foretell(
    dataset: Dataset, options: FitOptions, known: Known, account: Account, share: float
) -> Plan:
    """Refuses all that the fit would refuse at no cost."""
    terms = Fit(dataset, options, known).terms_so_far()
    forecast = plan(
        rows=dataset.outline.units,
        terms=terms.names,
        epsilon=account.epsilon,
        delta=account.delta,
        share=share,
    )
    formula, person = options.formula, dataset.person
    categories, others = (", ".join(map(repr, c)) for c in (terms.categories, terms.undecided))
    on_terms = {
        f"The levels of {categories} are not known yet, so each column counts as one term here. Each "
        "level past the second adds another. Declare them with levels= for a better forecast.": (
            categories
        ),
        f"The forecast takes {others} to be numeric. A column of text gets a term for each level "
        "after the first.": others,
    }
    on_width = {
        "How many rows meet the subset is private, so the forecast is for all of them. If you know "
        "about how many do, give that to dprobgd.plan.": options.subset,
        "The forecast counts each person as one row, and was not measured on panels.": person,
        "The forecast leaves out what fixed effects cost.": formula and formula.effects,
        "The forecast leaves out what the first stage costs.": formula and formula.endogenous,
        "The forecast leaves out what clusters cost.": options.cluster,
        "Unequal weights make the intervals wider than foretold.": options.weights,
        f"The forecast is for least squares; expect a {options.family} model to lose more.": (
            options.family
        ),
    }
    notes = on_terms if account.is_rehearsal else on_terms | on_width
    return replace(
        forecast, unit=dataset.unit, notes=tuple(note for note, holds in notes.items() if holds)
    )
