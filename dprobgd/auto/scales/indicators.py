"""Find the columns that take just two values, and count the rows at each level of a category."""

import math
from dataclasses import dataclass, field

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.scales.location import LevelShares, Location, seen_among
from dprobgd.bounds import Bounds
from dprobgd.queries.columns import EndCounts, IndicatorCounts
from dprobgd.queries.private_data import PrivateData
from dprobgd.sizes import SEEN

# A first look tells columns with this share of their rows at the two ends from the others. It
# needs only coarse shares, and is not worth making if they would be coarser than _USELESS_NOISE.
_AT_ENDS = 0.8
_FIRST_NOISE, _USELESS_NOISE = 0.035, 0.1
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
    sample: PrivateData,
    data: PrivateData,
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
            found.locations[column] = _indicator(usual, other, float(at_other), noise)
        else:
            found.locations[column] = Location(usual, 0.0)
    parts: list[Floats] = np.split(levels, np.cumsum(widths))[:-1]
    found.categories = [LevelShares(tuple(part.tolist()), noise) for part in parts]
    return found


def _first_look(
    sample: PrivateData, ends: dict[int, Bounds]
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


def _indicator(usual: float, other: float, share: float, noise: float) -> Location:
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
