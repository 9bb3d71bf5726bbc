"""Finding the levels of a category by a thresholded histogram."""

from dataclasses import dataclass, replace

import numpy as np

from dprobgd.analysis import tallies
from dprobgd.analysis.features import Feature
from dprobgd.arrays import Mask
from dprobgd.privacy.budget import Budget, share_for
from dprobgd.reading import cells, encodings
from dprobgd.reading.column import Column

_MOST_OF_BUDGET = 0.25
_MOST_LEVELS = 50
# However large ε is, a level that about this few rows hold is not named.
_FEWEST_ROWS = 20
# A column of numbers and words is a category if at most so many numbers hold most of its cells.
_MOST_NUMBER_LEVELS, _MOST_CELLS = 30, 0.7


@dataclass(frozen=True)
class Levels:
    """Released: each level's noisy count, and the code page that their bytes suggest."""

    counts: dict[str, float]
    encoding: str | None

    def named(self) -> tuple[str, ...]:
        """The commonest, and then the others in order."""
        commonest = sorted(self.counts, key=self.counts.__getitem__, reverse=True)[:_MOST_LEVELS]
        return (*commonest[:1], *sorted(commonest[1:]))

    def are_few(self, filled: float) -> bool:
        numbers = int(cells.looks_numeric(list(self.counts)).sum())
        return numbers <= _MOST_NUMBER_LEVELS and sum(self.counts.values()) >= _MOST_CELLS * filled


class LevelFinder:
    """For so many `categories` of a table of so many `rows`, of which `voters` count."""

    def __init__(
        self, budget: Budget, categories: int, rows: int, na: tuple[str, ...], voters: Mask | None
    ) -> None:
        self._budget, self._na, self._voters = budget, na, voters
        most = _MOST_OF_BUDGET / categories
        # Enough to name any level with 1% of the rows, if that is affordable.
        self._share = share_for(budget.histogram_noise(1).threshold, rows / 150, most / 100, most)

    def find(self, column: Column, undecoded_names: tuple[str, ...]) -> Levels:
        tally = tallies.levels(column, self._na, self._voters)
        noisy = self._budget.histogram("category levels", tally, self._share)
        released = sorted((k for k in noisy if noisy[k] >= _FEWEST_ROWS), key=lambda k: -noisy[k])
        # Guessed from released levels, so that no other cell has a say.
        encoding = encodings.code_page([*released, *undecoded_names])
        spelling, counts = dict[str, str](), dict[str, float]()
        for raw in released:
            level = cells.tidy_text(encodings.decoded(raw, encoding))
            level = spelling.setdefault(cells.value_key(level), level)
            counts[level] = counts.get(level, 0.0) + noisy[raw]
        return Levels(counts, encoding)

    def pooled(self, feature: Feature, column: Column) -> Feature:
        """`feature`, with an indicator for the levels it does not name if they can be seen."""
        is_other = feature.codes(column, self._na) == len(feature.levels or ())
        others = np.count_nonzero(is_other if self._voters is None else is_other & self._voters)
        share = self._share / 4
        noisy = float(self._budget.vector("category levels", others, 1.0, share))
        return replace(
            feature, pooled=noisy > max(4 * self._budget.multiplier(share), _FEWEST_ROWS)
        )
