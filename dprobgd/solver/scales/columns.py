"""Learning enough about each column to set up a first whitening: its centre, scale and far values."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from dprobgd.errors import NoEstimateError
from dprobgd.models.model import Outcome
from dprobgd.queries.columns import FarCells, Tails, UnitWeights, UsableUnits, magnitude_of
from dprobgd.queries.private_rows import PrivateRows
from dprobgd.sizes import SEEN
from dprobgd.solver.problem import Problem
from dprobgd.solver.scales.indicators import LEAST_TERMS, exclusive_run, find_indicators
from dprobgd.solver.scales.location import FENCE, LevelShares, Location, seen_among
from dprobgd.solver.scales.search import Search
from dprobgd.table.rows import COPIED

if TYPE_CHECKING:
    from dprobgd.solver.steering.nesting import LongerModel

# Rows between this part of the way to a fence and the fence show that a tail is merely long.
_NEAR = 0.35
# Values beyond a fence fall into this many buckets. A code or two leave some of them empty.
_BUCKETS = 4
# The counts aim at this noise, as a share of the rows, which shows codes in 1% of them.
_NOISE = 0.0015
# The least and the most share of a count of far values.
_FAR_SHARES = (0.001, 0.025)
# A count of this many times its noise is a hint.
_HINT = 2.0
# With no rows seen beyond it, a fence moves out by this factor. It then still stops gross codes, and
# spares a tail that is too thin to be seen.
_UNSURE = 4.0
# Fewer rows than this share beyond a fence are not worth a note.
_WORTH_TELLING = 0.002
# A tail starts this many scales out, where even exponential data have all but ended.
_TAIL_START = 5.0
# With this share of the rows in it, it holds a fifth or more of the variance.
_LEAST_TAIL = 0.003
# A tail is told of from this many times the noise, which normal data reach once in 160 columns.
_LIKELY = 2.5
# A column with no scale but its tail's needs a count of this many times the noise. Else the tail could
# not be followed outward, and the scale would be far too small.
_FOLLOWED = 3 * SEEN
# No tail is followed further out than this many scales.
_FARTHEST = 1e5
# The scales are read from a sample of at least this many units.
_LEAST_UNITS = 30_000
# In units of 1/μ it also holds this many for each √column, which makes its releases cheap.
_UNITS_PER_NOISE = 700
# A sample pays only if it is this many times smaller than the table.
_LEAST_SAVING = 3
# The count of complete rows aims at this noise, as a share of all.
_COUNT_NOISE = 0.004
# With more noise than this, all rows are taken to be complete.
_USELESS_COUNT = 0.15
# The least and the most share of that count.
_COUNT_SHARES = (0.0002, 0.004)
# If under half are complete, they are counted again in the whole table, for this fraction of the budget.
_SECOND_COUNT_SHARE = 0.02
# The histogram of the units' weights aims to show bins with this share of them.
_WEIGHT_BIN = 0.15
_WEIGHT_SHARES = (0.0005, 0.05)


def set_fences(sample: PrivateRows, places: dict[int, Location]) -> dict[int, Location]:
    """Keep a fence where codes seem to lie beyond it, and move it out where a tail seems to."""
    fenced = {column: place for column, place in places.items() if place.fence < math.inf}
    if not fenced:
        return {}
    fences = np.array([place.fence for place in fenced.values()])
    query = FarCells({j: place.centre for j, place in fenced.items()}, fences, _NEAR, _BUCKETS)
    share = sample.budget.share(query.sensitivity, _NOISE * sample.usable_units, *_FAR_SHARES)
    counts = sample.release("far values", query, share)
    lines, noise = counts.value.reshape(1 + _BUCKETS, -1), counts.deviation
    near, buckets = lines[0], lines[1:]
    fullest = buckets.max(axis=0)
    is_tail = (near > np.maximum(fullest / 2, _HINT * noise)) | (
        buckets.min(axis=0) > np.maximum(fullest / 4, noise)
    )
    is_coded = ~is_tail & (
        fullest > max(seen_among(buckets.size) * noise, _WORTH_TELLING * sample.usable_units)
    )
    coded = np.sum(buckets * (buckets > _HINT * noise), axis=0) * is_coded / sample.usable_units
    fences *= np.where(is_tail, FENCE, np.where(fullest > SEEN * noise, 1.0, _UNSURE))
    return {
        column: replace(place, fence=float(fence), coded=float(part))
        for (column, place), fence, part in zip(fenced.items(), fences, coded, strict=True)
    }


def with_tails(
    sample: PrivateRows, places: dict[int, Location], *, is_robust: bool
) -> dict[int, Location]:
    """Find the columns that have much of their variance in a few rows within their fence.

    Whitening would not see those rows, so each is followed outward, and widens its column's scale. In a
    robust fit they may be bad rows, so they give a scale only to a column that has no other.
    """
    tailed, usable = dict[int, Location](), sample.usable_units
    followed = {column: place for column, place in places.items() if not place.is_indicator}
    wanted, reach = _LEAST_TAIL * usable / 2, _TAIL_START
    while followed and reach < _FARTHEST:
        scales, stops = np.array([(_spread(place), place.fence) for place in followed.values()]).T
        query = Tails({j: place.centre for j, place in followed.items()}, reach * scales, stops)
        share = sample.budget.share(query.sensitivity, wanted, *_FAR_SHARES)
        counts, seen = sample.release("tails", query, share), {}
        for (column, place), count in zip(followed.items(), counts.value.tolist(), strict=True):
            if count > max(_LIKELY * counts.deviation, _LEAST_TAIL * usable):
                tailed.setdefault(column, replace(place, has_long_tail=True))
            if is_robust and place.density:
                continue
            clear = SEEN if place.density or reach > _TAIL_START else _FOLLOWED
            if count > max(clear * counts.deviation, _LEAST_TAIL * usable):
                seen[column], density = count, min(count / usable, 0.5)
                tailed[column] = _widened(
                    tailed[column], place, density, 3 * reach * _spread(place)
                )
        followed = {column: followed[column] for column in seen}
        wanted, reach = min(seen.values(), default=0) / (2 * SEEN), 4 * reach
    return tailed


def _spread(place: Location) -> float:
    """In a column that is mostly one value, the others are no tail unless they have one themselves."""
    return max(place.scale, abs(place.jump) / 2)


def _widened(so_far: Location, bulk: Location, density: float, jump: float) -> Location:
    """With a share `density` of the rows about `jump` from the centre, if that widens it."""
    if (scale := math.hypot(bulk.scale, math.sqrt(density) * jump)) <= so_far.scale:
        return so_far
    usual = bulk.centre if bulk.usual is None else bulk.usual
    return replace(so_far, scale=scale, usual=usual, density=density, jump=jump)


@dataclass
class Facts:
    """What has been released about a table's columns, for later models to use at no cost.

    It goes by the names of terms, so a name must always mean the same values.

    Attributes:
        bulks: Where most of a column's values lie.
        wholes: That with its far values allowed for, by name and by whether the fit is robust.
        categories: By the names of a category's terms.
        whitened: The whitenings of the earlier models of one list, or None if they are not to be shared.
    """

    bulks: dict[str, Location] = field(default_factory=dict)
    wholes: dict[tuple[str, bool], Location] = field(default_factory=dict)
    categories: dict[tuple[str, ...], LevelShares] = field(default_factory=dict)
    whitened: "list[LongerModel] | None" = None


@dataclass(frozen=True)
class Columns:
    """What was released about the columns.

    Attributes:
        columns: The columns that were seen to vary; `flat` has the others.
        exclusive: Indicator columns to be absorbed as one category.
        unit_weight: The typical weight of all of a unit's rows.
    """

    columns: dict[int, Location]
    flat: dict[int, Location]
    of_outcome: Location
    categories: list[LevelShares]
    exclusive: list[int]
    unit_weight: float

    @property
    def outcome(self) -> Outcome:
        outcome = self.of_outcome
        jump = abs(outcome.jump) / (outcome.scale or 1.0)
        values = None
        if outcome.is_indicator and outcome.usual is not None:
            values = outcome.usual, outcome.usual + outcome.jump
        return Outcome(
            centre=outcome.centre,
            scale=outcome.scale,
            jump=jump,
            density=outcome.density,
            values=values,
            origin=outcome.centre,
            unit=outcome.scale,
            density_noise=outcome.density_noise,
        )

    def hidden_terms(self, problem: Problem) -> int:
        """How many of the last terms that vary are fixed effects."""
        first = len(problem.names) - problem.hidden
        return problem.hidden - sum(column >= first for column in self.flat)

    @property
    def rarest(self) -> float:
        """The share of rows in which the rarest term varies."""
        shares = [place.density for place in [*self.columns.values(), self.of_outcome]]
        return max(0.0, min(shares + [s for c in self.categories for s in c.shares]))


def sample_of(data: PrivateRows, wanted: float) -> PrivateRows:
    """A sample of at least `wanted` usable units, if that is far fewer than all."""
    one_in = int(data.usable_units // wanted)
    # A sample that is copied is read faster, which is worth a few rows.
    one_in = max(one_in, COPIED) if one_in >= COPIED - 1 else one_in
    return data.sample(one_in) if one_in >= _LEAST_SAVING else data


def find_scales(data: PrivateRows, problem: Problem, facts: Facts) -> Columns:
    """`facts` are used where they are known, and completed where they are not."""
    wanted = max(_LEAST_UNITS, _UNITS_PER_NOISE * math.sqrt(problem.numbers + 1) / data.budget.mu)
    sample = data.subsample = _count_usable(data, problem, wanted)
    *bulks, outcome = _centres_and_scales(sample, data, problem, facts)
    if math.isnan(outcome.centre):
        rows = int(data.units)
        raise NoEstimateError.too_few_rows("the privacy noise hides the scale of the outcome", rows)
    varying = {column: place for column, place in enumerate(bulks) if place.scale > 0}
    columns = _with_far_values(sample, problem, varying, facts)
    longest = max([*problem.widths, LEAST_TERMS - 1])
    is_absorbable = problem.intercept and outcome.scale > 0
    return Columns(
        columns=columns,
        flat={column: place for column, place in enumerate(bulks) if column not in columns},
        of_outcome=outcome,
        categories=[facts.categories[terms] for terms in problem.category_terms],
        exclusive=exclusive_run(sample, columns, longest) if is_absorbable else [],
        unit_weight=1.0 if problem.is_plain else typical_weight(sample),
    )


def _count_usable(data: PrivateRows, problem: Problem, wanted: float) -> PrivateRows:
    """Set `data.usable`, and return a sample with `wanted` usable units."""
    budget, source = data.budget, sample_of(data, wanted)
    share = budget.share(1, _COUNT_NOISE * source.units, *_COUNT_SHARES)
    if budget.multiplier(share) > _USELESS_COUNT * source.units:
        return source
    count = source.release("complete rows", UsableUnits(), share)
    is_sparse = count.value[0] < source.units / 2
    if is_sparse:
        source = data
        count = data.release("complete rows", UsableUnits(), _SECOND_COUNT_SHARE * budget.left)
    if (usable := float(count.value[0])) < max(SEEN * count.deviation, 1 / 2):
        cause = "no complete row, with no cell missing, shows through the privacy noise"
        if problem.by_person and problem.has_effects:
            cause += "; a person's own effect leaves out everyone who has only one row"
        raise NoEstimateError.too_few_rows(cause, int(data.units))
    data.usable = source.usable = min(usable / source.units, 1.0)
    data.usable_error = source.usable_error = count.deviation / usable
    return sample_of(data, wanted) if is_sparse else source


def _centres_and_scales(
    sample: PrivateRows, data: PrivateRows, problem: Problem, facts: Facts
) -> list[Location]:
    """The bulk of each number column, and last of the outcome."""
    outcome, names = problem.numbers, [*problem.names[: problem.numbers], problem.target]
    found = {j: facts.bulks[name] for j, name in enumerate(names) if name in facts.bulks}
    unknown = [column for column in range(outcome + 1) if column not in found]
    is_counted = facts.categories.keys() >= set(problem.category_terms)
    widths = [] if is_counted else problem.widths
    indicators = find_indicators(sample, data, unknown, problem.bounds, widths, outcome)
    found |= indicators.locations
    facts.categories |= dict(zip(problem.category_terms, indicators.categories, strict=False))

    unknown = [column for column in unknown if column not in found]
    bounds = {
        j: problem.bounds[j] for j in unknown if j in problem.bounds.keys() - indicators.sparse
    }
    centres = {j: indicators.sparse.get(j, 0.0) for j in unknown if j not in bounds}
    for column, place in (
        Search(sample, data, outcome, problem.model.contamination)
        .run(centres, bounds, set(indicators.sparse))
        .items()
    ):
        ends = problem.bounds.get(column, ())
        fence = max([place.fence, *(abs(end - place.centre) for end in ends)])
        found[column] = replace(place, fence=fence)
    # A column that was not seen to vary may yet be, with more budget or among other rows.
    facts.bulks |= {names[column]: place for column, place in found.items() if place.scale > 0}
    return [found[column] for column in range(outcome + 1)]


def _with_far_values(
    sample: PrivateRows, problem: Problem, bulks: dict[int, Location], facts: Facts
) -> dict[int, Location]:
    """Least squares takes every value as it is, and a robust fit fences codes off."""
    keys = {column: (problem.names[column], problem.model.contamination > 0) for column in bulks}
    new = {column: place for column, place in bulks.items() if keys[column] not in facts.wholes}
    if problem.model.contamination:
        new |= set_fences(sample, new)
    else:
        new = {column: replace(place, fence=math.inf) for column, place in new.items()}
    new |= with_tails(sample, new, is_robust=problem.model.contamination > 0)
    facts.wholes |= {keys[column]: place for column, place in new.items()}
    wholes = {column: facts.wholes[key] for column, key in keys.items()}
    return {j: place for j, place in wholes.items() if place.is_indicator or place.density > 0}


def typical_weight(sample: PrivateRows) -> float:
    """The geometric mean of the units' weights, in whatever units they are given."""
    budget = sample.budget
    threshold = budget.histogram_noise(1.0).threshold * budget.mu
    share = budget.share(threshold, _WEIGHT_BIN * sample.usable_units, *_WEIGHT_SHARES)
    (histogram,) = sample.release_histograms("weights", UnitWeights(), share)
    weights = {magnitude_of(k): count for k, count in histogram.items() if magnitude_of(k) > 0}
    if not weights:
        rows = int(sample.units)
        raise NoEstimateError.too_few_rows("the privacy noise hides the size of the weights", rows)
    total = sum(weights.values())
    return math.exp(sum(count * math.log(weight) for weight, count in weights.items()) / total)
