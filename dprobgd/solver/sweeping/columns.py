"""From a problem with many fixed effects to an ordinary one on swept columns."""

from dataclasses import dataclass, replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.errors import Caution, NoEstimateError
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.solver.estimate import Estimate
from dprobgd.solver.problem import Problem
from dprobgd.solver.scales.columns import Columns, Facts
from dprobgd.solver.scales.indicators import indicator
from dprobgd.solver.scales.location import Location
from dprobgd.solver.sweeping.correction import corrected
from dprobgd.solver.sweeping.course import Swept, sweep_exactly, sweep_privately, weigh_levels
from dprobgd.solver.sweeping.sweeper import Sweeper
from dprobgd.table.design import MOST_FITTED_LEVELS, MOST_LOST_SHARE

# A small model fits its effects with the slopes, which needs no convergence. It is small if the levels
# outside its largest effect, and those of that effect, are at most these two numbers.
_MOST_DENSE_LEVELS = 20
_MOST_ABSORBED_LEVELS = 100
# With the person's effect the limit is higher, since sweeps converge slowly in an unbalanced panel.
_MOST_DENSE_LEVELS_WITHIN = 40
NOT_SWEPT = Caution(
    "",
    "The levels of the fixed effects were fitted with the slopes, which makes the intervals wider. Too few "
    "rows connect them, or too many are small, for them to be taken out beforehand.",
)
_UNTRUSTED = Caution(
    "effects unchecked",
    "It could not be checked that the fixed effects were fully taken out, since their levels are small for "
    "this budget, or few rows connect them. If many rows link the levels of each effect with those of the "
    "others, the intervals hold. If not, they may miss. Give the fit more budget, or leave an effect out.",
)


def has_many_levels(widths: list[int], *, is_within: bool) -> bool:
    """Whether fixed effects with these numbers of terms should be swept out."""
    if is_within:
        return sum(widths) > _MOST_DENSE_LEVELS_WITHIN
    # A lone effect is out after one sweep, so it needs no convergence either way.
    absorbed = max(widths) if len(widths) > 1 else 0
    return sum(widths) - absorbed > _MOST_DENSE_LEVELS or absorbed > _MOST_ABSORBED_LEVELS


def without_effects(problem: Problem, count: int) -> Problem:
    """`problem` without its last `count` categories, which are all its fixed effects."""
    names = problem.names[: len(problem.names) - problem.hidden]
    return replace(
        problem, names=names, widths=problem.widths[: len(problem.widths) - count], hidden=0
    )


@dataclass(frozen=True)
class SweptColumns:
    """The terms and the outcome of a model, with the fixed effects taken out.

    Attributes:
        places: The scales of the terms by name, and last of the outcome, before the sweeps.
    """

    swept: Swept
    places: dict[str, Location]
    cautions: list[Caution]

    @property
    def rows(self) -> PrivateRows:
        """Every term is a number in these."""
        return self.swept.sweeper.rows()

    @property
    def _varying(self) -> dict[str, Location]:
        return {name: place for name, place in self.places.items() if place.scale}

    @property
    def facts(self) -> Facts:
        """The scales of the swept columns, which the sweeps' last second moment gives."""
        swept, facts = self.swept, Facts()
        to_columns = swept.sweeper.to_standardised(self._scales)
        moment = swept.moment + swept.moment_noise * np.eye(len(to_columns))
        squares = np.maximum(
            np.sum(to_columns @ moment * to_columns, axis=1),
            swept.moment_noise * np.sum(to_columns**2, axis=1),
        )
        for (name, place), factor in zip(self._varying.items(), np.sqrt(squares), strict=True):
            own = Location(0.0, place.scale * float(factor), has_long_tail=place.has_long_tail)
            # A rare group stays one, unless the effects explain most of it.
            if place.usual is not None and factor > 1 / 2:
                own = replace(place, centre=0.0, scale=own.scale, usual=0.0, is_indicator=False)
            facts.bulks[name] = facts.wholes[name, False] = replace(own, fence=np.inf)
        return facts

    @property
    def _scales(self) -> Floats:
        return np.array([place.scale for place in self._varying.values()])

    def corrected(self, estimate: Estimate) -> Estimate:
        """An `estimate` on `rows`, or on some of their terms, as one with the fixed effects."""
        names = list(self._varying)[:-1]
        return corrected(estimate, self.swept, names, self._scales).with_cautions(self.cautions)


def swept_columns(
    data: PrivateRows, problem: Problem, found: Columns, widths: list[int], *, is_within: bool
) -> SweptColumns | None:
    """Sweep out the last categories of `data`, which have these `widths`. `problem` has the other terms.

    The result is None if the effects should be fitted with the slopes after all.
    """
    known = found.columns | found.flat
    places = [known[at] for at in range(problem.numbers)]
    places += [
        indicator(0, 1, share, each.noise) for each in found.categories for share in each.shares
    ]
    places.append(found.of_outcome)
    scales = np.array([place.scale for place in places])
    must_sweep = sum(widths) > MOST_FITTED_LEVELS
    if not scales[-1]:
        if must_sweep:
            raise NoEstimateError("the outcome is the same in nearly all rows")
        return None

    levels, lost = weigh_levels(
        data, problem, widths, found.unit_weight, int(np.count_nonzero(scales))
    )
    if lost > MOST_LOST_SHARE and not must_sweep:
        return None
    if lost == 1:
        raise NoEstimateError.too_few_rows(
            "the levels of a fixed effect are too small", int(data.units)
        )
    matrix = np.diag(1 / np.where(scales > 0, scales, np.inf))[scales > 0]
    sweeper = Sweeper(data, levels, matrix, is_within=is_within, is_plain=problem.is_plain)
    if not is_within:
        sweeper.effects[0] += np.nan_to_num(
            [[place.centre if place.scale else 0.0] for place in places]
        )
    if data.budget.curator.is_rehearsal:
        swept = sweep_exactly(sweeper, must_sweep=must_sweep)
    else:
        swept = sweep_privately(sweeper, must_sweep=must_sweep)
    if swept is None:
        return None

    cautions = [] if swept.is_trusted else [_UNTRUSTED]
    if lost:
        note = (
            f"About {lost:.1%} of the rows are at levels of a fixed effect that have too few complete rows "
            "for this budget. They are ignored, and the estimates are for the other levels."
        )
        cautions.append(Caution("small levels" if lost > MOST_LOST_SHARE else "", note))
    return SweptColumns(
        swept, dict(zip([*problem.names, problem.target], places, strict=True)), cautions
    )
