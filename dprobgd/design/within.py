"""The person's own fixed effect, which is exact and free: it takes that person's rows alone."""

from dataclasses import replace

import numpy as np

from dprobgd.arrays import Ints, Mask
from dprobgd.errors import PrivacyError
from dprobgd.persons import grouped
from dprobgd.queries.rows import Rows


class _Persons:
    """Those of rows that are sorted by person, as a `Dataset`'s are."""

    def __init__(self, rows: Rows) -> None:
        assert rows.persons is not None
        order, self.starts = grouped(rows.persons)
        if order is not None:
            raise PrivacyError("a person's rows do not lie together")
        self._rows = rows

    def reduce(self, function: np.ufunc, values: Ints | Mask) -> Ints:
        return np.asarray(function.reduceat(values, self.starts, dtype=np.int32))

    def only(self, are_kept: Mask) -> Rows:
        complete = self._rows.complete
        counts = np.diff(self.starts, append=len(complete))
        return replace(self._rows, complete=complete & np.repeat(are_kept, counts))


def within_persons(rows: Rows) -> Rows:
    """Less each person's means over their complete rows. A person with one row tells nothing."""
    persons = _Persons(rows)
    return replace(persons.only(persons.reduce(np.add, rows.complete) > 1), is_demeaned=True)


def without_effect(place: int, rows: Rows) -> Rows:
    """Without the category at `place`, and without the persons who are at several of its levels."""
    persons, categories = _Persons(rows), list(rows.categories)
    category = categories.pop(place)
    codes = category.codes[:]
    lowest = persons.reduce(np.minimum, np.where(rows.complete, codes, category.width))
    highest = persons.reduce(np.maximum, np.where(rows.complete, codes, 0))
    return replace(persons.only(highest <= lowest), categories=categories)
