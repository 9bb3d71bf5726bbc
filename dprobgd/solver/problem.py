"""The public description of a regression."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from dprobgd.checks import Bounds
from dprobgd.models.model import Model


@dataclass(frozen=True)
class Clusters:
    """The rows are in `groups`, each of whole clusters. There are at least `count` clusters."""

    groups: int
    count: int


@dataclass(frozen=True)
class Problem:
    """All of this is public.

    Attributes:
        names: Of the terms: the number columns, and then each category's.
        widths: How many terms each category has.
        bounds: By the position of a number column, with the outcome after the last.
        by_person: Whether a unit is a person, and not a row.
        described: Whether to spend a little on the number of rows used and on R².
        target: The name of the outcome, under which facts about it are kept.
        hidden: How many of the last terms are fixed effects, whose precision does not matter.
        has_effects: Whether the intercept is one too.
        shrinks: Whether slopes that are plainly noise are shrunk, which improves predictions.
        slopes_by_level: Terms that give one number a slope at every level of a category, with the
            reference first. Fixed effects may leave only their differences identified.
    """

    names: list[str]
    model: Model
    intercept: bool
    bounds: dict[int, Bounds] = field(default_factory=dict)
    widths: list[int] = field(default_factory=list)
    by_person: bool = False
    weighted: bool = False
    described: bool = False
    target: str = "(target)"
    hidden: int = 0
    has_effects: bool = False
    clusters: Clusters | None = None
    has_r_squared: bool = True
    shrinks: bool = False
    slopes_by_level: tuple[tuple[str, ...], ...] = ()

    @property
    def numbers(self) -> int:
        return len(self.names) - sum(self.widths)

    @property
    def category_terms(self) -> list[tuple[str, ...]]:
        starts = list(accumulate(self.widths, initial=self.numbers))
        return [tuple(self.names[start:stop]) for start, stop in pairwise(starts)]

    @property
    def is_of_means(self) -> bool:
        """Whether the model only has a mean for each level of one category, or one for all rows."""
        return self.intercept and not self.numbers and len(self.widths) <= 1

    @property
    def is_small_sample(self) -> bool:
        """Whether the errors get the factor for small samples, which needs the number of rows."""
        return bool(self.by_person or self.clusters or self.has_effects)

    @property
    def is_plain(self) -> bool:
        """Whether each unit is one row of weight 1."""
        return not (self.by_person or self.weighted)
