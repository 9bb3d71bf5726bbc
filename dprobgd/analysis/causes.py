"""Why a column cannot be fitted, and what to do. Some causes are read from raw cells, for the holder."""

from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np

from dprobgd.arrays import Ints
from dprobgd.design.plan import Prepared
from dprobgd.errors import InputError, NoEstimateError
from dprobgd.reading.columnar import DATES
from dprobgd.reading.dates import Order
from dprobgd.reading.table import Table
from dprobgd.reading.words import Look
from dprobgd.schema.cell_notes import DATE_FORM
from dprobgd.schema.features import LeftOut
from dprobgd.schema.settling import EMPTY
from dprobgd.sources.dataset import Dataset
from dprobgd.sources.parts import Parts


def _looks(names: list[str], na: tuple[str, ...], table: Table) -> Ints:
    columns = [table.columns[name] for name in names]
    return np.array([np.bincount(c.looks(na, c.mark), minlength=len(Look)) for c in columns])


def on_left_out(column: LeftOut) -> str:
    """Why a formula cannot have the column as it is, and what it can have."""
    name = column.column if column.column.isidentifier() else f"`{column.column}`"
    cures = {
        DATES: f"; for dates write C({name}), I({name} >= '2020-03-01') or, for the days since then, "
        f"I({name} - '2020-03-01')",
        EMPTY: f"; if it has enough cells, I({name}) takes it as numbers and C({name}) as a category",
    }
    return f"column {column.column!r} {column.reason}{cures.get(column.reason, '')}"


def _dated(names: list[str], na: tuple[str, ...], table: Table) -> Ints:
    """Cells such as 01/02/2020 do not count, since they do not show their order."""
    counts = []
    for column in map(table.columns.__getitem__, names):
        shows_order = np.isin(column.date_orders(), (Order.DAY_FIRST, Order.MONTH_FIRST))
        counts.append(np.count_nonzero(shows_order | ~np.isnan(column.days(None, na))))
    return np.array(counts)


def refuse_undated(dataset: Dataset, names: list[str], na: tuple[str, ...]) -> None:
    """After a fit has failed, name a column that was compared with a date and holds none."""
    if names and not (counts := dataset.parts.total(partial(_dated, names, na))).all():
        name = names[int(np.argmin(counts))]
        raise InputError(
            f"column {name!r} holds no date that shows its year, month and day{DATE_FORM}"
        )


def _unusable(part: Prepared) -> Counter[str]:
    return Counter({**part.unusable, "": int(np.count_nonzero(part.rows.complete))})


def name_unusable_rows(prepared: Parts[Prepared]) -> None:
    """After a fit has failed, name what made it ignore many rows that have all their cells."""
    counts = prepared.total(_unusable)
    rows = counts.total()
    del counts[""]
    for cause, count in counts.most_common(1):
        if count > rows / 5:
            raise NoEstimateError(f"there is no estimate: in {count:,} of {rows:,} rows {cause}")


def name_other_cause(
    dataset: Dataset,
    targets: Collection[str],
    numbers: Collection[str],
    na: tuple[str, ...],
    categories: Collection[str] = (),
) -> None:
    """After a fit has failed, name a cause that more rows would not cure, if there is one."""
    names = [name for name in dataset.outline.columns if name in numbers or name in categories]
    counts = dataset.parts.total(partial(_looks, names, na))
    for name, looks in zip(names, counts, strict=True):
        role = "the outcome" if name in targets else "column"
        hint = f"; in a formula write I({name} == 'LEVEL'), with the level that counts as 1" * (
            name in targets and name.isidentifier()
        )
        if name in numbers and looks[Look.DATE] > looks.sum() / 3:
            raise InputError(on_left_out(LeftOut(name, DATES)))
        if name in numbers and looks[Look.WORD] + looks[Look.DATE] > looks.sum() / 3:
            raise InputError(f"{role} {name!r} holds text, not numbers{hint}")
        if looks[Look.GAP] == looks.sum():
            raise InputError(f"{role} {name!r} is empty")
