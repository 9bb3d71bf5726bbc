"""Large effects of rare columns, found by a vote.

The few rows in which such a column varies look like outliers, and are all clipped. Gradient steps
would creep toward them and then reject them.
"""

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.auto.budget import Budget, share_for
from dprobgd.auto.design import Block, Design
from dprobgd.privacy.curator import count_bins

# A vote is a column and a bin, packed into one exactly representable number.
_BINS = 2**32


def leap(design: Design, w: Floats, threshold: float, budget: Budget) -> Floats | None:
    """A change of `w` that fits most rows of each rare column, or None if `w` already does.

    Each row in which a rare column varies votes for the effect that would explain its residual.
    """
    frame, width = design.frame, 2 * threshold
    rare = np.flatnonzero(frame.jumps)
    unwhiten, jumps = np.linalg.inv(frame.matrix)[rare], frame.jumps[rare]

    def votes(block: Block) -> Floats:
        values = unwhiten @ block.z
        varying = np.abs(values) * (np.abs(values) > jumps[:, None] / 3)
        rows = np.flatnonzero(varying.any(axis=0))
        column = varying[:, rows].argmax(axis=0)
        effect = block.residuals(w)[rows] / values[column, rows] * jumps[column]
        bins = np.clip(np.rint(effect / width), 1 - _BINS // 2, _BINS // 2 - 1)
        return np.asarray(column * _BINS + bins, dtype=np.float64)

    rarest_rows = design.rows / jumps.max() ** 2
    share = share_for(budget.histogram_noise(1).threshold, rarest_rows / 4, 0.002, 0.04)
    counts = count_bins(np.concatenate(design.map(votes)))
    released = budget.histogram("rare effects", counts, share * budget.left)
    effects = np.zeros(len(rare))
    # In rising order of count, so that each column is left with its fullest bin.
    for key in sorted(released, key=released.__getitem__):
        column = round(key / _BINS)
        effects[column] = (key - column * _BINS) * width
    return (effects / jumps) @ unwhiten if effects.any() else None
