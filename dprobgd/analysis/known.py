"""What earlier models have released about a table, for later ones to use at no cost."""

from dataclasses import dataclass, field

from dprobgd.analysis.features import Feature, LeftOut
from dprobgd.auto.survey import Facts

# A column, and its declared levels if it has any.
Category = tuple[str, tuple[str, ...] | None]


@dataclass
class Known:
    """All of this is safe to publish.

    Attributes:
        marks, kinds: By column, its decimal mark and what it is when nothing else is asked for.
        facts: The scales of terms.
    """

    marks: dict[str, str | None] = field(default_factory=dict)
    kinds: dict[str, Feature | LeftOut] = field(default_factory=dict)
    categories: dict[Category, Feature] = field(default_factory=dict)
    facts: Facts = field(default_factory=Facts)
