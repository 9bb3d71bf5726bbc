"""Step 1: a rough centre and scale for each column and for the label, with no bounds given."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dprobgd.arrays import Floats, Ints, Mask, Vector, clip_values
from dprobgd.auto.bounds import Bounds
from dprobgd.auto.budget import Budget, share_for
from dprobgd.errors import NoEstimateError
from dprobgd.privacy.curator import count_bins

_MOST_OF_BUDGET = 0.45
# Magnitudes are binned by powers of four, within a range whose ratios stay finite.
_EXPONENTS = 500
_ZERO_BIN = -1000.0
# The share of rows that the fullest bin of a well-behaved column holds at least.
_FULLEST_BIN = 0.18
# Whitening makes up for a scale that is too large by this much.
_VISIBLE = 1 / 1000


@dataclass(frozen=True)
class Location:
    """A `scale` of zero means that none was found.

    Attributes:
        density: The share of rows seen to vary.
        jump: For a column that seldom varies, or an indicator: how far it moves when it does.
    """

    centre: float
    scale: float
    density: float = 1.0
    jump: float = 0.0


def _quantile(histogram: dict[float, float], level: float) -> float:
    """The bin at which the counts, whose bins are in rising order, reach a share `level`."""
    below = np.cumsum(list(histogram.values()))
    return list(histogram)[int(np.searchsorted(below, level * below[-1]))]


@dataclass(frozen=True)
class _Magnitude:
    typical: float
    root_mean_square: float
    density: float

    @classmethod
    def of(cls, histogram: dict[float, float], total: int, varying: float, level: float) -> Self:
        """From released counts out of `total`, of which at least `varying` are not zero."""
        sizes, counts = 4.0 ** np.array(list(histogram)), np.array([*histogram.values()])
        typical = 4.0 ** _quantile(histogram, level)
        if counts.sum() < varying < 0.75 * total:
            # A sparse column's large values are spread too thinly to be seen. A scale that is too
            # large only shrinks its coefficient; one that is too small lets noise run wild.
            sizes = np.append(sizes, 8 * sizes[-1])
            counts = np.append(counts, varying - counts.sum())
        # Capped, so that corrupted labels and codes such as 999999 do not set the scale.
        mean_square = counts @ np.minimum(sizes / typical, 8) ** 2 / total
        return cls(typical, typical * math.sqrt(mean_square), float(counts.sum() / total))

    def around(self, centre: float, *, of_pairs: bool) -> Location:
        # The difference of two rows has √2 times the deviation of one.
        scale = self.root_mean_square / (math.sqrt(2) if of_pairs else 1.0)
        jump = self.root_mean_square / math.sqrt(self.density) if self.density < 0.2 else 0.0
        return Location(centre, scale, self.density, jump)


class Locator:
    """Finds locations from a random sample of rows. The label is the last of the `columns`."""

    def __init__(
        self, columns: list[Vector], complete: Mask, centred: bool, budget: Budget
    ) -> None:
        self._columns, self._complete = columns, complete
        self._centred, self._budget = centred, budget

    def _sample(self, size: float) -> Ints:
        rows = len(self._complete)
        return self._budget.curator.rng.choice(rows, int(min(rows, size)), replace=False)

    def _values(self, column: int, sample: Ints) -> Floats:
        values = self._columns[column][sample].astype(np.float64)
        return np.where(self._complete[sample], values, np.nan)

    def _magnitudes(self, column: int, sample: Ints) -> Floats:
        """The difference within each disjoint pair of rows, or the size of each if uncentred."""
        values = self._values(column, sample)
        return np.abs(values[:-1:2] - values[1::2] if self._centred else values)

    def _magnitude_bins(self, column: int, sample: Ints) -> Floats:
        """A missing value counts as zero."""
        sizes = self._magnitudes(column, sample)
        bins = np.clip(np.rint(np.log2(sizes) / 2), -_EXPONENTS, _EXPONENTS)
        return np.where(sizes > 0, bins, _ZERO_BIN)

    def locate(self, wanted: list[int], contamination: float) -> dict[int, Location]:
        budget = self._budget
        if not wanted:
            return {}
        sample = self._sample(max(1e5, 5000 * math.sqrt(len(wanted)) / budget.mu))
        share = self._share(len(sample), len(wanted))
        found, unfound = {}, {}
        for column in wanted:
            bins = self._magnitude_bins(column, sample)
            histogram = budget.histogram("scales", count_bins(bins), share)
            zeros = histogram.pop(_ZERO_BIN, 0.0) + 2 * budget.histogram_noise(share).scale
            if histogram:
                # The median over the pairs whose labels are both clean.
                clean = (1 - contamination) ** 2 if column == len(self._columns) - 1 else 1.0
                found[column] = _Magnitude.of(histogram, len(bins), len(bins) - zeros, clean / 2)
            else:
                unfound[column] = 1 - zeros / len(bins)
        found |= self._rare(unfound)

        centres = dict.fromkeys(found, 0.0)
        if self._centred and found:
            centres = self._centres(found, sample, share / 4)
        located = {j: found[j].around(at, of_pairs=self._centred) for j, at in centres.items()}
        return {column: located.get(column, Location(0.0, 0.0)) for column in wanted}

    def place(self, bounds: dict[int, Bounds]) -> dict[int, Location]:
        """Locations from public bounds, refined for the columns that prove to be indicators.

        A column whose bounds prove far too loose is left for `locate`. Whitening would else stretch
        it without end, and its noise with it.
        """
        placed = {
            column: Location(low / 2 + high / 2, high / 2 - low / 2)
            if self._centred
            else Location(0.0, max(abs(low), abs(high)))
            for column, (low, high) in bounds.items()
        }
        budget = self._budget
        sample = self._sample(max(1e5, 5000 * math.sqrt(len(bounds)) / budget.mu))
        sensitivity = math.sqrt(2 * len(bounds) + 1) / len(sample)
        if not bounds or sensitivity * budget.multiplier(0.02) > 0.04:
            return placed
        shares = [np.mean(self._complete[sample])]
        for column, ends in bounds.items():
            values = self._values(column, sample)
            shares += [np.mean(values == end) for end in ends]
        share = share_for(sensitivity / budget.mu, 0.005, 0.001, 0.02)
        released = budget.vector("indicators", shares, sensitivity, share)
        usable = float(np.clip(released[0], 0.05, 1))
        noise, others = sensitivity * budget.multiplier(share) / usable, {}
        for column, at_ends in zip(bounds, released[1:].reshape(-1, 2) / usable, strict=True):
            if at_ends.sum() > max(0.85, 5 * noise):
                top = float(np.clip(at_ends[1] / at_ends.sum(), 0, 1))
                placed[column] = self._indicator(bounds[column], top, noise)
            else:
                others[column] = placed[column]
        for column in self._too_loose(others, sample, usable):
            del placed[column]
        return placed

    def _indicator(self, ends: Bounds, top: float, noise: float) -> Location:
        """For a column that is at its upper end in a share `top` of the rows."""
        low, high = ends
        rarity = min(max(min(top, 1 - top), 2 * noise), 0.5)
        if not self._centred:
            return Location(0.0, max(abs(low), abs(high)), rarity, high - low)
        scale = (high - low) * math.sqrt(rarity * (1 - rarity))
        return Location(low + top * (high - low), scale, rarity, high - low)

    def _too_loose(self, placed: dict[int, Location], sample: Ints, usable: float) -> list[int]:
        """The columns that seldom vary by a visible part of the scale that their bounds gave."""
        if not placed:
            return []
        budget, rows_each = self._budget, 2 if self._centred else 1
        shares = [
            np.mean(self._magnitudes(column, sample) > _VISIBLE * location.scale)
            for column, location in placed.items()
        ]
        sensitivity = math.sqrt(len(placed)) / (len(sample) // rows_each)
        share = share_for(sensitivity / budget.mu, 0.05, 0.0005, 0.01)
        released = budget.vector("loose bounds", shares, sensitivity, share)
        whole, noise = usable**rows_each, sensitivity * budget.multiplier(share)
        limit = min(0.1 * whole + noise, whole - 4 * noise)
        return [column for column, part in zip(placed, released, strict=True) if part < limit]

    def _share(self, rows: int, columns: int) -> float:
        """The share for each column's scale; its centre takes a quarter as much again."""
        most = _MOST_OF_BUDGET * self._budget.left / (1.25 * columns)
        noise = self._budget.histogram_noise(most)
        needed = (noise.threshold + noise.scale) / (_FULLEST_BIN * (1 if self._centred else 2))
        if rows < needed:
            cause = f"the scales of {columns} columns without public bounds cannot be found"
            raise NoEstimateError.too_few_rows(cause, len(self._complete), 1.5 * needed)
        return share_for(needed * math.sqrt(most), rows / 2.5, most / 20, most)

    def _rare(self, columns: dict[int, float]) -> dict[int, _Magnitude]:
        """A second look at columns that seldom vary, given with the share in which they do.

        Each pair of rows votes for one of the columns in which it differs. These are few, so one
        histogram serves all columns at the price of one.
        """
        if not columns:
            return {}
        sample, rng = self._sample(2e6), self._budget.curator.rng
        votes = np.full(len(sample) // (2 if self._centred else 1), np.nan)
        priority, width = np.zeros(len(votes)), 2 * _EXPONENTS + 1
        for column in columns:
            bins, draw = self._magnitude_bins(column, sample), rng.random(len(votes))
            wins = (bins != _ZERO_BIN) & (draw > priority)
            votes[wins], priority[wins] = bins[wins] + _EXPONENTS + column * width, draw[wins]
        histograms: dict[int, dict[float, float]] = {}
        share = 0.15 * self._budget.left
        for key, count in self._budget.histogram("scales", count_bins(votes), share).items():
            histograms.setdefault(int(key // width), {})[key % width - _EXPONENTS] = count
        return {
            column: _Magnitude.of(bins, len(votes), columns[column] * len(votes), 0.5)
            for column, bins in histograms.items()
        }

    def _centres(
        self, found: dict[int, _Magnitude], sample: Ints, share: float
    ) -> dict[int, float]:
        """The median bin of each column, and then the mean of the values clipped around it."""
        budget, rough, offsets = self._budget, {}, []
        for column, magnitude in found.items():
            values, width = self._values(column, sample), 2 * magnitude.typical
            if histogram := budget.histogram("centres", count_bins(np.rint(values / width)), share):
                rough[column] = width * _quantile(histogram, 0.5)
                offsets.append(clip_values((values - rough[column]) / width, 1.0).mean())
        if not rough:
            return {}
        sensitivity = 2 * math.sqrt(len(rough)) / len(sample)
        share = share_for(sensitivity / budget.mu, 0.02, 0.001, 0.03 * budget.left)
        shifts = np.clip(budget.vector("centres", offsets, sensitivity, share), -1, 1)
        return {
            column: centre + 2 * found[column].typical * shift
            for (column, centre), shift in zip(rough.items(), shifts.tolist(), strict=True)
        }

    def commonest_label(self) -> tuple[float, float]:
        """For a label with no scale: the value that most rows share, and the noisy share."""
        sample = self._sample(max(1e4, 1000 / self._budget.mu))
        counts = count_bins(self._values(-1, sample))
        histogram = self._budget.histogram("constant label", counts, self._budget.left / 2)
        value = max(histogram, key=histogram.__getitem__, default=0.0)
        return value, histogram.get(value, 0.0) / len(sample)
