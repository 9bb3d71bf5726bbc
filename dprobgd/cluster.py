"""Parts that live on Dask workers. Dask is imported only for a table that is already in it."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, TypeVar

from dprobgd.threads import limit_threads, private_arithmetic

T = TypeVar("T")
U = TypeVar("U")

# Totals are added up on the workers, so many at a time.
_FAN_IN = 16


def is_dask(table: Any) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and bool(dask.is_dask_collection(table))


def _as_a_task(work: Callable[[T], U], part: T) -> U:
    # Dask runs tasks side by side already.
    with limit_threads(1), private_arithmetic():
        return work(part)


def _add(*totals: Any) -> Any:
    return reduce(operator.add, totals)


@dataclass(frozen=True)
class OnDask(Generic[T]):
    """A `Delayed` for each part. They run on the current client, or else on Dask's threads.

    A task only ever returns exact totals, so running one again changes nothing.
    """

    tasks: list[Any]

    def __len__(self) -> int:
        return len(self.tasks)

    def map(self, change: Callable[[T], U]) -> "OnDask[U]":
        import dask

        # One copy of the function goes into the graph, and is not searched for collections.
        work = dask.delayed(change, traverse=False)
        return OnDask([dask.delayed(_as_a_task)(work, task) for task in self.tasks])

    def gather(self, summarise: Callable[[T], U]) -> list[U]:
        import dask

        return list(dask.compute(*self.map(summarise).tasks))

    def total(self, summarise: Callable[[T], U]) -> U:
        import dask

        tasks = self.map(summarise).tasks
        while len(tasks) > 1:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [dask.delayed(_add)(*tasks[start : start + _FAN_IN]) for start in starts]
        total: U = tasks[0].compute()
        return total

    def kept(self) -> "OnDask[T]":
        import dask

        return OnDask(list(dask.persist(*self.tasks)))
