"""Find the columns that take two values, the runs of them that exclude each other, and levels' shares.

The run only shapes the whitening. The score uses the columns as they are, so a wrong
guess costs precision and does not change what is estimated.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.checks import Bounds
from dprobgd.queries.columns import CollidingUnits, Collisions, EndCounts, IndicatorCounts
from dprobgd.queries.private_rows import PrivateRows, Released
from dprobgd.sizes import SEEN
from dprobgd.solver.scales.location import LevelShares, Location, seen_among

# A first look takes a column for an indicator if this share of its rows are at its two ends.
_AT_ENDS = 0.8
# The noise wanted in that share.
_FIRST_NOISE = 0.035
# With more noise than this, the look is not worth making.
_USELESS_NOISE = 0.1
_FIRST_SHARES = (0.001, 0.02)
# The counts aim at this relative noise in the rarest of them.
_COUNT_NOISE = 0.2
_COUNT_SHARES = (0.001, 0.03)
# A row may be at more rare ends than the mean by this many Poisson deviations before it is clipped.
_POISSON_ROOM = 1.5
# A level is taken to be up to this many times rarer than if all were equal.
_UNEVEN = 5
# Dropping a column can bias others, so one that varies in this many times the noise is kept.
_KEPT = 2.0
# Codes such as 9 in a 0/1 column lie beyond this many times the distance between its values.
_INDICATOR_FENCE = 4.0
# With fewer terms than this, a category's structure saves next to no noise.
LEAST_TERMS = 4
# Each scan aims at noise of this part of a mean level's rows.
_NOISE = 0.15
_SHARES = (0.0005, 0.01)
# A run may have dozens of columns, and noise alone must seldom break it.
_BREAK = 3.5


@dataclass
class Indicators:
    """What the counts showed.

    Attributes:
        sparse: The usual value of each column that is mostly at one end but is no indicator.
    """

    locations: dict[int, Location] = field(default_factory=dict)
    sparse: dict[int, float] = field(default_factory=dict)
    categories: list[LevelShares] = field(default_factory=list)


def find_indicators(
    sample: PrivateRows,
    data: PrivateRows,
    columns: list[int],
    bounds: dict[int, Bounds],
    widths: list[int],
    outcome: int,
) -> Indicators:
    """A column's two values are its bounds, or 0 and 1. `widths` are those of the categories."""
    budget = data.budget
    ends, rarities = _first_look(sample, {j: bounds.get(j, (0.0, 1.0)) for j in columns})
    if not ends and not widths:
        return Indicators()
    usual = sum(rarities) + _POISSON_ROOM * math.sqrt(sum(rarities)) + 1
    most = min(len(ends), usual) + len(widths)
    query = IndicatorCounts(ends, most, tuple(widths))
    rarest = min(rarities + [1 / (_UNEVEN * width) for width in widths])
    for source in (sample, data):
        rows = source.usable_units
        share = budget.share(query.sensitivity, _COUNT_NOISE * rarest * rows, *_COUNT_SHARES)
        counts = source.release("indicators", query, share)
        moved, elsewhere, levels = np.split(counts.value / rows, [len(ends), 2 * len(ends)])
        noise = counts.deviation / rows
        # A term that is too rare for the sample is counted again in the whole table.
        rarest = max(min([*(moved + elsewhere), *levels]), 0.0)
        if source is data or noise < 2 * _COUNT_NOISE * rarest:
            break

    found = Indicators()
    for (column, (usual, other)), at_other, off in zip(ends.items(), moved, elsewhere, strict=True):
        if off > max(seen_among(len(ends)) * noise, at_other / 2):
            found.sparse[column] = usual
        elif at_other > _KEPT * noise or column in bounds or column == outcome:
            found.locations[column] = indicator(usual, other, float(at_other), noise)
        else:
            found.locations[column] = Location(usual, 0.0)
    parts: list[Floats] = np.split(levels, np.cumsum(widths))[:-1]
    found.categories = [LevelShares(tuple(part.tolist()), noise) for part in parts]
    return found


def _first_look(
    sample: PrivateRows, ends: dict[int, Bounds]
) -> tuple[dict[int, Bounds], list[float]]:
    """The likely indicators' ends, the usual one first, and the least share at each other one."""
    budget, query, usable = sample.budget, EndCounts(ends), sample.usable_units
    share = budget.share(query.sensitivity, _FIRST_NOISE * usable, *_FIRST_SHARES)
    if not ends or query.sensitivity * budget.multiplier(share) > _USELESS_NOISE * usable:
        return {}, []
    counts = sample.release("indicators", query, share)
    likely, rarities = {}, []
    for (column, pair), at_ends in zip(ends.items(), counts.value, strict=True):
        if at_ends.sum() > max(_AT_ENDS * usable, SEEN * counts.deviation):
            likely[column] = pair if at_ends[0] > at_ends[1] else (pair[1], pair[0])
            rarities.append(max(0.0, float(at_ends.min() - counts.deviation) / usable))
    return likely, rarities


def indicator(usual: float, other: float, share: float, noise: float) -> Location:
    share = min(max(share, 0.0), 1.0)
    rarity = min(max(min(share, 1 - share), noise), 0.5)
    jump = other - usual
    return Location(
        centre=usual + share * jump,
        scale=abs(jump) * math.sqrt(rarity * (1 - rarity)),
        usual=usual,
        density=share,
        density_noise=noise,
        jump=jump,
        is_indicator=True,
        fence=_INDICATOR_FENCE * abs(jump),
    )


def upper_share(place: Location) -> float:
    return place.density if place.jump > 0 else 1 - place.density


def exclusive_run(
    sample: PrivateRows, locations: dict[int, Location], longer_than: int
) -> list[int]:
    """Neighbouring columns of which at most one is at its upper value, or none if too few."""
    usable = sample.usable_units
    least = max(LEAST_TERMS, longer_than + 1)
    stretch, window = _longest_window(locations)
    if len(window) < least:
        return []

    def collisions(columns: list[int]) -> Collisions:
        places = {column: locations[column] for column in columns}
        return Collisions({j: (p.usual or 0.0) + max(p.jump, 0.0) for j, p in places.items()})

    def release(query: Collisions | CollidingUnits) -> Released:
        share = sample.budget.share(query.sensitivity, _NOISE * usable / len(window), *_SHARES)
        return sample.release("exclusive columns", query, share)

    def reach(columns: list[int]) -> list[int]:
        """`columns` up to the first that collides with those before it."""
        counts = release(collisions(columns))
        shares = np.array([upper_share(locations[column]) for column in columns])
        # Were the run to end before a column, it would collide about as if by chance.
        by_chance = usable * shares * np.minimum(np.cumsum(shares) - shares, 1)
        breaks = np.flatnonzero(counts.value[1:] > _BREAK * counts.deviation)
        end = 1 + int(breaks[0]) if len(breaks) else len(columns)
        while 1 < end < len(columns) and counts.value[end - 1] > max(
            by_chance[end - 1] / 2, counts.deviation
        ):
            end -= 1
        return columns[:end]

    # A scan sees best where much of the run lies behind it, so the far end is found twice.
    middle = window[len(window) // 2]
    last = reach([column for column in stretch if column >= middle])[-1]
    first = reach([column for column in reversed(stretch) if column <= last])[-1]
    run = reach([column for column in stretch if column >= first])
    if len(run) < least:
        return []
    # Collisions too few to show in any one column can add up, and the steps would then diverge.
    count = release(CollidingUnits(collisions(run)))
    return run if count.value[0] < _BREAK * count.deviation else []


def _longest_window(locations: dict[int, Location]) -> tuple[list[int], list[int]]:
    """The most neighbouring indicators whose shares add up to at most 1, and all their neighbours."""
    stretch: list[int] = []
    window: list[int] = []
    best: tuple[list[int], list[int]] = [], []
    for column, place in locations.items():
        if not place.is_indicator:
            continue
        stretch.append(column)
        window = [*window, column]
        while sum(upper_share(locations[j]) for j in window) > 1:
            window = window[1:]
        if len(window) > len(best[1]):
            best = stretch, window
    return best
