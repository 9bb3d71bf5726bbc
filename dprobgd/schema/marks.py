"""The decimal mark of each column, from released counts alone."""

from dprobgd.errors import RefusalError
from dprobgd.queries.cells import DecimalMarks, Marks
from dprobgd.queries.private_cells import PrivateCells, Sealed
from dprobgd.schema.counting import Count, Questions
from dprobgd.schema.kinds import STRAY_SHARE

# One decimal mark wins if it shows in this many times as many rows as the other.
_MARK_MARGIN = 10


class UnknownMarkError(RefusalError):
    def __init__(self, columns: list[str]) -> None:
        super().__init__("cells such as 1,234 need a decimal mark; pass --decimal . or --decimal ,")
        self.columns = columns


def find_marks(
    questions: Questions, cells: PrivateCells, columns: list[str], default: str | None
) -> dict[str, str | None]:
    """One count for all columns. Only if they disagree does each get its own.

    Raises `UnknownMarkError` if the counts show cells such as 1,234 and nothing that settles them.
    """

    def ask(marks: Sealed) -> list[float]:
        rows = cells.outline.mark_units
        count = questions.ask("decimal mark", marks, rows, is_settled)
        return list(count.visible)

    def is_settled(count: Count) -> bool:
        seen = count.visible
        if seen[Marks.DOUBTFUL] and not seen[Marks.POINT : Marks.DOUBTFUL].any():
            return False
        return count.is_clear(slice(None), STRAY_SHARE * seen.sum())

    def winner(seen: list[float]) -> str | None:
        point, comma = (seen[mark] + seen[Marks.BOTH] for mark in (Marks.POINT, Marks.COMMA))
        return (
            "." if point > _MARK_MARGIN * comma else "," if comma > _MARK_MARGIN * point else None
        )

    def decided(seen: list[float], names: list[str], default: str | None) -> str | None:
        if (mark := winner(seen) or default) is None and seen[Marks.DOUBTFUL]:
            raise UnknownMarkError(names)
        return mark

    overall = ask(cells.count({"all": DecimalMarks(tuple(columns))})["all"])
    if winner(overall) or not any(overall[Marks.POINT : Marks.DOUBTFUL]):
        return dict.fromkeys(columns, decided(overall, columns, default))
    each = cells.count({name: DecimalMarks((name,)) for name in columns})
    return {name: decided(ask(marks), [name], None) for name, marks in each.items()}
