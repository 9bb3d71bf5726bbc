"""How fast sweeps converge, by power iteration. They are slow if few rows connect the effects.

The probe is a column that has nothing but effects, so all that a sweep leaves of it is noise, or a pattern
that sweeps remove slowly. It is scaled up after each sweep, so that the slowest pattern takes over.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprobgd.solver.sweeping.sweeper import Sweeper, normal_clip

# The probe sweeps until a slow pattern would have grown this many times against the noise, or so often.
_GROWTH = 1e5
_MOST_SWEEPS = 6
# With more noise than this in each of its sweeps, the probe could not tell a fast rate from a slow one.
_BLIND = 0.2
# A sweep that converges at once is seen to remove at least this much of the probe, despite its clip.
_USUAL_REMOVAL = 0.85


@dataclass(frozen=True)
class Rate:
    """Limits on the fraction of its mean square that a sweep leaves of the slowest pattern of effects."""

    low: float = 0.0
    high: float = 1.0


def convergence_rate(sweeper: Sweeper) -> Rate:
    """Call this once `sweeper` has swept roughly, since the probe starts from the effects that it found."""
    levels, data = sweeper.levels, sweeper.data.with_only_effects(len(sweeper.effects))
    probe = Sweeper(
        data, levels, np.ones((1, 1)), is_within=sweeper.is_within, is_plain=sweeper.is_plain
    )
    # The probe has one column, and so a shorter clip.
    clips = [clip * normal_clip(1) / normal_clip(len(sweeper.matrix)) for clip in sweeper.clips()]
    share = probe.rough_share(clips)
    if (noise := probe.leftover(clips, share).square) > _BLIND:
        return Rate()

    pattern, kept = (sweeper.matrix @ sweeper.effects[0]).sum(axis=0), levels.kept[0]
    pattern = pattern - np.average(pattern[kept], weights=levels.weights[0][kept])
    probe.effects[0] = pattern[None] / math.sqrt(
        np.average(pattern[kept] ** 2, weights=levels.weights[0][kept])
    )
    rates, square = [], _mean_square(probe)
    for _ in range(int(np.clip(math.ceil(math.log(_GROWTH) / -math.log(noise)), 3, _MOST_SWEEPS))):
        probe.matrix = probe.matrix / math.sqrt(square)
        removed = probe.sweep(clips, share, is_reversed=True)
        square = _mean_square(probe)
        # The clip may hide a slow pattern that lies in few rows, but the sweep then removes little.
        rates.append(max(square, _USUAL_REMOVAL - removed))
    return Rate(max(rates[-2:]) - noise, max(rates[-2:]))


def _mean_square(probe: Sweeper) -> float:
    moment, noise = probe.moment(probe.sizes())
    return max(float(moment[0, 0]), noise)
