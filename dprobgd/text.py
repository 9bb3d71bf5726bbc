"""Text for terminals, and from them."""

from decimal import ROUND_CEILING, Context
from operator import index
from typing import SupportsIndex


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: SupportsIndex, noun: str) -> str:
    return f"{index(count):,} {noun}{'s' * (index(count) != 1)}"


def rounded_up(value: float, digits: int) -> str:
    """For a privacy parameter: rounding down would claim more privacy than there is."""
    # The first rounding takes off the false digits of a float, so that 1e-06 stays as it is.
    ceiling = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(f"{value:.15g}")
    return f"{float(ceiling):.{digits}g}"


def is_delimiter(text: str) -> bool:
    return isinstance(text, str) and len(text) == 1 and text.isascii() and text not in '"\r\n\0'


def aligned(rows: list[list[str]], text_columns: int = 1) -> str:
    """A table whose first `text_columns` are set to the left and the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
