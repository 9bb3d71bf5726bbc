"""Taking each person's own means off their rows. No other person has a say in the result.

A person's rows are added in their order, so not even the rounding depends on the others.
"""

from dataclasses import replace

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.block import Block, compiled_loops

# What a value becomes if it overflows. A block must be finite, and any frame ignores so long a row.
_OVERFLOW = 1e300


def demeaned(block: Block) -> Block:
    """A category's indicators become numbers. A value that a person never changes becomes exactly 0."""
    weights = np.ones(len(block)) if block.weights is None else block.weights
    shares = weights / block.by_row(block.by_unit(weights))
    start = len(block.numbers)
    numbers = np.empty((start + sum(block.widths), len(block)))
    _demean(block, shares, block.numbers, numbers[:start])
    others = np.stack([block.labels, *block.gaps])
    labels, *gaps = _demean(block, shares, others, np.empty_like(others))
    for codes, width in zip(block.codes, block.widths, strict=True):
        means, indicators = block.by_level(codes, width, shares), numbers[start : start + width]
        if block.is_of_many:
            compiled_loops().indicators_less(codes, means, block.unit_numbers, indicators)
        else:
            indicators[:] = (codes == np.arange(1, width + 1)[:, None]) - block.by_row(means)
        start += width
    return replace(block, numbers=numbers, labels=labels, gaps=gaps, codes=[], widths=[])


def _demean(block: Block, shares: Floats, numbers: Floats, lines: Floats) -> Floats:
    if block.is_of_many:
        compiled_loops().demean(numbers, shares, block.edges, lines)
    else:
        for values, line in zip(numbers, lines, strict=True):
            line[:] = values - block.by_row(values[block.edges[:-1]])
            line -= block.by_row(block.by_unit(shares * line))
    if not (is_finite := np.isfinite(lines)).all():
        lines[~is_finite] = _OVERFLOW
    return lines
