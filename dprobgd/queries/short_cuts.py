"""Sums over z that never form it. Only `frame_bounds` may call them, which charges their rounding."""

from typing import Any

import numpy as np

from dprobgd.arrays import Floats
from dprobgd.queries.block import compiled_loops
from dprobgd.queries.frame import LARGEST
from dprobgd.queries.framed import Framed
from dprobgd.queries.influence import Influence


def _in_frame(rows: Framed, stored: Floats, total: float, *on_levels: Any) -> Floats:
    """Σ factor·z, from Σ factor·x over the stored numbers, Σ factor, and its sums by level."""
    on_numbers = (stored - total * rows.centres) / rows.scales
    return np.asarray(rows.frame.matrix @ np.concatenate([on_numbers, *on_levels, [total]]))


def weighted_sum(rows: Framed, factors: Floats) -> Floats:
    """Σ factor·z."""
    on_levels = [
        np.bincount(codes, factors, width + 1)[1:]
        for codes, width in zip(rows.block.codes, rows.block.widths, strict=True)
    ]
    return _in_frame(rows, np.dot(rows.x, factors), factors.sum(), *on_levels)


def clipped_sum(
    rows: Framed, influence: Influence, bends: tuple[float, ...], clip: float
) -> Floats:
    """The same with its factors made and clipped in one compiled loop, for rows of weight 1."""
    slopes, constant = rows.as_stored(influence.coefficients)
    units = float(rows.frame.label_centre), float(rows.frame.label_scale), LARGEST
    stored, bends = (rows.x.T, rows.block.labels, units, rows.measured), tuple(map(float, bends))
    limits = float(influence.radius), float(clip)
    return _in_frame(
        rows, *compiled_loops().clipped_sum(*stored, slopes, *constant, bends, *limits)
    )


def weighted_squares(rows: Framed, weights: Floats) -> Floats:
    """Σ weight·z² for each coordinate, in a frame that only scales."""
    a, b = rows.as_stored(rows.frame.matrix)
    if rows.is_compiled:
        squares, sums = compiled_loops().column_moments(rows.x.T, weights)
    else:
        squares, sums = np.dot(np.square(rows.x), weights), np.dot(rows.x, weights)
    return np.asarray(a**2 @ squares + 2 * b[:, 0] * (a @ sums) + weights.sum() * b[:, 0] ** 2)


def second_moment(rows: Framed, weights: Floats, first: int = 0) -> Floats:
    """Σ weight·zzᵀ from coordinate `first` on. No weight is negative, and no term a category's."""
    count = len(rows.x)
    raw, roots = np.empty((count + 1, count + 1)), rows.x * np.sqrt(weights)
    raw[:count, :count] = roots @ roots.T
    raw[count, :count] = raw[:count, count] = np.dot(rows.x, weights)
    raw[count, count] = weights.sum()
    on_numbers, b = rows.as_stored(rows.frame.matrix[first:])
    if not rows.frame.only_scales:
        change = np.column_stack([on_numbers, b])
        return np.asarray(change @ raw @ change.T)
    # Each coordinate is a·x + b for one column x, which takes p² steps and not p³.
    columns, a = np.abs(on_numbers).argmax(axis=1), on_numbers.sum(axis=1, keepdims=True)
    half = (a * raw[columns] + b * raw[-1]).T
    return np.asarray(a * half[columns] + b * half[-1])
