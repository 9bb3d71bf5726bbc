"""Finding the levels of a category, a fixed effect or clusters, by thresholded histograms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dprobgd.privacy.budget import Budget, share_for
from dprobgd.queries.cells import PrivateCells, SealedLevels
from dprobgd.sizes import SEEN
from dprobgd.table import cells, encodings
from dprobgd.table.features import POOLED, Feature

# The searches for the levels of all categories take at most this fraction of the remaining budget.
_MAX_BUDGET_FRACTION = 0.12
# Most categories have only a few common levels. So a search whose share is over this value starts
# with a cheap histogram, and stops there if a count finds no units at other levels.
_COSTLY_SHARE = 0.01
# The cheap histogram and that count take these fractions of the search's share.
_CHEAP_HISTOGRAM_FRACTION = 0.16
_CHEAP_COUNT_FRACTION = 0.2
# The count is worth making only if the cheap histogram's levels cover this share of the units.
_MIN_COVERAGE = 0.7
# Other levels may exist if their count is over this many standard deviations of its noise.
_POSSIBLE_DEVIATIONS = 2
# Over this many standard deviations, other levels surely exist, and get the pooled term (other).
_VISIBLE_DEVIATIONS = 4
# At most this many levels of a category are named, the commonest ones.
_MAX_LEVELS = 50
# However large ε is, a level whose noisy count is under this is not named, except in a rehearsal.
_MIN_LEVEL_ROWS = 20
# A column of numbers and words is a category if at most `_MAX_NUMERIC_LEVELS` of the levels found are
# numbers, and the levels found cover `_MIN_MIXED_COVERAGE` of its filled cells.
_MAX_NUMERIC_LEVELS = 30
_MIN_MIXED_COVERAGE = 0.7
# The two endings of the note on a category's reference level.
_UNPOOLED_ENDING = "any level without a term of its own counts as the reference."
_POOLED_ENDING = f"are pooled as {POOLED}."

# The remaining constants are for hidden levels: those of fixed effects and clusters, which get no term.
# The first histogram aims to find every level that holds this share of the units.
_SMALLEST_HIDDEN_LEVEL = 0.001
# That histogram takes at most this fraction of the remaining budget.
_FIRST_HIDDEN_FRACTION = 0.015
# More histograms follow while over this share of the units is at levels that were not found.
_MAX_UNFOUND_SHARE = 0.01
# The second and third histograms take these fractions of the budget that the caller allows for them.
_LATER_HIDDEN_FRACTIONS = (0.27, 0.73)
# After each histogram the units at other levels are counted, for this fraction of its share, or of
# the first histogram's limit if that is larger.
_HIDDEN_COUNT_FRACTION = 0.1


@dataclass(frozen=True)
class Levels:
    """The released levels of a category.

    Attributes:
        counts: Each level's noisy number of units.
        encoding: The code page that the bytes of the levels suggest.
        are_all: Whether a count has shown that no units are at other levels.
    """

    counts: dict[str, float]
    encoding: str | None
    are_all: bool = False

    def named(self) -> tuple[str, ...]:
        """The levels to name in a model: the commonest first, and then the rest sorted."""
        commonest = sorted(self.counts, key=self.counts.__getitem__, reverse=True)[:_MAX_LEVELS]
        return (*commonest[:1], *sorted(commonest[1:]))

    def are_few(self, filled: float) -> bool:
        """Whether a column of numbers and words, with `filled` cells, can be taken as a category."""
        numbers = int(cells.looks_numeric(list(self.counts)).sum())
        return (
            numbers <= _MAX_NUMERIC_LEVELS
            and sum(self.counts.values()) >= _MIN_MIXED_COVERAGE * filled
        )


def levels_of(noisy: dict[str, float], undecoded_names: Sequence[str]) -> Levels:
    """Turn released counts by spelling into levels, merging the spellings of one value."""
    released = sorted(noisy, key=lambda level: -noisy[level])
    # The encoding is guessed from released levels and column names, so it reveals no other cell.
    encoding = encodings.code_page([*released, *undecoded_names])
    spelling, counts = dict[str, str](), dict[str, float]()
    for raw in released:
        level = cells.tidy_text(encodings.decoded(raw, encoding))
        level = spelling.setdefault(cells.value_key(level), level)
        counts[level] = counts.get(level, 0.0) + noisy[raw]
    return Levels(counts, encoding)


class LevelFinder:
    """Finds the levels of the columns `categories`, which are all counted in one pass over the table.

    `rows` is about how many units are counted. A column may be listed twice.
    """

    def __init__(
        self,
        budget: Budget,
        categories: Sequence[str],
        table: PrivateCells,
        rows: float,
    ) -> None:
        self._budget, self._outline, self._rows = budget, table.outline, rows
        self._min_count = 1 / 2 if budget.curator.is_rehearsal else _MIN_LEVEL_ROWS
        self._counts = table.levels(categories)
        most = _MAX_BUDGET_FRACTION * budget.left / len(categories)
        # The share aims at a threshold of 1/150 of the rows, so that a level with 1% of them is found.
        self._share = share_for(budget.histogram_noise(1).threshold, rows / 150, most / 100, most)

    def find(self, name: str, as_feature: Callable[[Levels], Feature]) -> Levels:
        levels, share = self._counts[name], self._share
        if share > _COSTLY_SHARE:
            found = self._release_histogram(levels, _CHEAP_HISTOGRAM_FRACTION * self._share)
            part = _CHEAP_COUNT_FRACTION * self._share
            share -= _CHEAP_HISTOGRAM_FRACTION * self._share
            if sum(found.counts.values()) > _MIN_COVERAGE * self._rows:
                if not self._has_others(as_feature(found), part, _POSSIBLE_DEVIATIONS):
                    return replace(found, are_all=True)
                share -= part
        return self._release_histogram(levels, share)

    def _release_histogram(self, levels: SealedLevels, share: float) -> Levels:
        noisy = levels.release("category levels", share)
        common = {level: count for level, count in noisy.items() if count >= self._min_count}
        return levels_of(common, self._outline.undecoded_names)

    def pooled(self, feature: Feature) -> Feature:
        """`feature`, with the term (other) if a count shows units at levels that it does not name."""
        return replace(
            feature, pooled=self._has_others(feature, self._share / 4, _VISIBLE_DEVIATIONS)
        )

    def _has_others(self, feature: Feature, share: float, deviations: float) -> bool:
        unnamed = self._counts[feature.column].unnamed(feature)
        (noisy,) = unnamed.release("category levels", share)
        least = self._min_count * deviations / _VISIBLE_DEVIATIONS
        return float(noisy) > max(deviations * self._budget.multiplier(share), least)


def describe_levels(category: Feature) -> str:
    """The note that names a category's reference level, or says why the category was dropped."""
    if not category.levels or not category.terms():
        return (
            f"Dropped {category.column!r}: fewer than two of its levels are common enough to show "
            "through the privacy noise. If its levels are public, list them; or give the fit more budget."
        )
    ending = _UNPOOLED_ENDING
    if category.pooled:
        ending = (
            f"{len(category.levels)} of its levels are named, and the others, which are too rare, beyond "
            f"the {_MAX_LEVELS} commonest or not declared, {_POOLED_ENDING}"
        )
    return f"{category.column!r} has the reference level {category.levels[0]!r}; {ending}"


def is_routine(note: str) -> bool:
    """Whether `note` only names a category's reference level, and so needs no warning."""
    return note.endswith((_UNPOOLED_ENDING, _POOLED_ENDING))


@dataclass(frozen=True)
class HiddenLevels:
    """The levels that were found of a fixed effect or of clusters.

    Attributes:
        feature: The column with those levels, the commonest first.
        found: The noisy number of units at those levels.
        others: The noisy number of units at all other levels, or 0 if that may be noise alone.
        threshold: A level that the histogram missed has fewer than about this many units.
    """

    feature: Feature
    found: float
    others: float
    threshold: float

    @property
    def share_of_others(self) -> float:
        return self.others / max(self.found + self.others, 1)


def least_hidden_level(budget: Budget, later_fraction: float) -> float:
    """The threshold of the last histogram that `find_hidden` would release. This spends nothing."""
    return budget.histogram_noise(later_fraction * _LATER_HIDDEN_FRACTIONS[-1]).threshold


def find_hidden(
    budget: Budget,
    sealed: SealedLevels,
    units: float,
    as_feature: Callable[[Levels, tuple[str, ...]], Feature],
    limit: int,
    later_fraction: float,
) -> HiddenLevels:
    """Find at most `limit` levels of a fixed effect or of clusters.

    The histograms after the first may together take `later_fraction` of the remaining budget.
    """
    first = _FIRST_HIDDEN_FRACTION * budget.left
    share = share_for(
        budget.histogram_noise(1).threshold, _SMALLEST_HIDDEN_LEVEL * units, first / 10, first
    )
    counts, threshold = dict[str, float](), 0.0
    shares = [share]
    if later_fraction:
        shares += [budget.left * later_fraction * each for each in _LATER_HIDDEN_FRACTIONS]
    for part in shares:
        counts |= sealed.release("hidden levels", part)
        levels, threshold = levels_of(counts, ()), budget.histogram_noise(part).threshold
        names = tuple(sorted(levels.counts, key=levels.counts.__getitem__, reverse=True)[:limit])
        feature, part = as_feature(levels, names), _HIDDEN_COUNT_FRACTION * max(part, first)
        unnamed = sealed.unnamed(feature)
        (others,) = unnamed.release("hidden levels", part).tolist()
        if others <= max(SEEN * budget.multiplier(part), 1 / 2):
            others = 0.0
        found = HiddenLevels(feature, sum(levels.counts[name] for name in names), others, threshold)
        if found.share_of_others <= _MAX_UNFOUND_SHARE or len(names) == limit:
            break
    return found
