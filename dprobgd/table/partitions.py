"""A table in partitions, which may be in memory, on disk or on Dask workers."""

import operator
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from dprobgd.arrays import Ints
from dprobgd.errors import InputError
from dprobgd.privacy.threads import limit_threads, private_arithmetic
from dprobgd.spelling import is_for_command, spelled_for_command

if TYPE_CHECKING:
    # Arrays are partitioned too, and a fit on arrays should not have to import pyarrow, which is slow.
    from dprobgd.table.column import Column

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
U = TypeVar("U")
# The workers add up the partitions' totals in a tree, this many to a task.
_FAN_IN = 16
_SECONDS_TO_CONNECT = 10


class Partitions(Protocol[T_co]):
    """The parts of a table, wherever they are held.

    A function that is passed to these methods must be pure, because it may be run more than once, and
    in another process.
    """

    def __len__(self) -> int: ...

    def map(self, change: Callable[[T_co], U]) -> "Partitions[U]":
        """The result of `change` for each part. The results stay where the parts are held."""

    def gather(self, summarise: Callable[[T_co], U]) -> list[U]:
        """A small summary of each part, in order. Only the summaries come back to the caller."""

    def total(self, summarise: Callable[[T_co], U]) -> U:
        """The sum of `summarise(part)` over all parts."""

    def numbered(self) -> "Partitions[tuple[int, T_co]]":
        """The pairs (index, part)."""

    def kept(self) -> "Partitions[T_co]":
        """The same parts, cached in memory where they are, so that they are not computed again."""


@dataclass(frozen=True)
class InMemory(Partitions[T]):
    parts: list[T]

    def __len__(self) -> int:
        return len(self.parts)

    def map(self, change: Callable[[T], U]) -> "InMemory[U]":
        return InMemory(self.gather(change))

    def gather(self, summarise: Callable[[T], U]) -> list[U]:
        return [summarise(part) for part in self.parts]

    def total(self, summarise: Callable[[T], U]) -> U:
        return reduce(operator.add, map(summarise, self.parts))

    def numbered(self) -> "InMemory[tuple[int, T]]":
        return InMemory(list(enumerate(self.parts)))

    def kept(self) -> "InMemory[T]":
        return self


@dataclass(frozen=True)
class OnDemand(Partitions[T]):
    """Parts that are loaded or computed again whenever they are needed, one at a time."""

    makers: list[Callable[[], T]]

    def __len__(self) -> int:
        return len(self.makers)

    def map(self, change: Callable[[T], U]) -> "OnDemand[U]":
        return OnDemand([partial(_changed, make, change) for make in self.makers])

    def gather(self, summarise: Callable[[T], U]) -> list[U]:
        return [summarise(make()) for make in self.makers]

    def total(self, summarise: Callable[[T], U]) -> U:
        return reduce(operator.add, (summarise(make()) for make in self.makers))

    def numbered(self) -> "OnDemand[tuple[int, T]]":
        places = enumerate(self.makers)
        return OnDemand([partial(_changed, make, partial(with_place, at)) for at, make in places])

    def kept(self) -> InMemory[T]:
        return InMemory([make() for make in self.makers])


def with_place(place: int, part: T) -> tuple[int, T]:
    return place, part


def _changed(make: Callable[[], T], change: Callable[[T], U]) -> U:
    return change(make())


def is_dask(table: Any) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and bool(dask.is_dask_collection(table))


@contextmanager
def connected(option: str, address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`. Errors name the user's `option`."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(f"{option} needs the extra: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(f"{option}: no scheduler at {address!r} ({error})") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        try:
            yield client
        except KilledWorker:
            raise InputError(f"{option}: the workers keep dying; give them more memory") from None
        except CancelledError:
            raise InputError(f"{option}: the scheduler at {address!r} was lost") from None


def _as_a_task(work: Callable[[T], U], part: T, is_command: bool) -> U:
    # One thread is enough, since Dask already runs tasks in parallel.
    with limit_threads(1), private_arithmetic(), spelled_for_command(is_command):
        return work(part)


def _add(*totals: Any) -> Any:
    return reduce(operator.add, totals)


@dataclass(frozen=True)
class OnDask(Partitions[T_co]):
    """Parts as Dask `Delayed` objects, which run on the current client or else on Dask's threads.

    Tasks return exact totals and draw no noise, so a task that Dask runs again changes nothing.
    """

    tasks: list[Any]

    def __len__(self) -> int:
        return len(self.tasks)

    def map(self, change: Callable[[T_co], U]) -> Partitions[U]:
        return OnDask(self._each(change))

    def _each(self, work: Callable[[T_co], Any]) -> list[Any]:
        import dask

        # This puts a single copy of the function in the graph, and stops Dask from searching it for
        # collections.
        shared = dask.delayed(work, traverse=False)
        return [dask.delayed(_as_a_task)(shared, task, is_for_command()) for task in self.tasks]

    def gather(self, summarise: Callable[[T_co], U]) -> list[U]:
        import dask

        return list(dask.compute(*self._each(summarise)))

    def total(self, summarise: Callable[[T_co], U]) -> U:
        import dask

        tasks = self._each(summarise)
        while len(tasks) > 1:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [dask.delayed(_add)(*tasks[start : start + _FAN_IN]) for start in starts]
        total: U = tasks[0].compute()
        return total

    def numbered(self) -> Partitions[tuple[int, T_co]]:
        import dask

        return OnDask([dask.delayed(with_place)(*pair) for pair in enumerate(self.tasks)])

    def kept(self) -> Partitions[T_co]:
        import dask

        return OnDask(list(dask.persist(*self.tasks)))


@dataclass(frozen=True)
class Partition:
    """The raw columns of a table, or of one part of it.

    Attributes:
        header: The names of all columns, including those that were not read.
        notes: Remarks on the raw data. They have no noise, so they are for the data holder only.
        delimiter: The delimiter, or None if the table was not read from text.
        undecoded_names: The column names that are not UTF-8, which hint at the code page of the cells.
        categorical: The columns that a data frame or a typed file declares as categorical. No cell
            can change this.
        persons: The key of each row's person, if the unit of privacy is a person.
        nameless: How many rows were left out because they have no identifier.
        is_piece: Whether this is treated as cut from a larger table, at rows that may depend on the
            cells.
        is_strict: Whether the table was read strictly, so that no row is taken for a total.
        coded: A cache of the features' values that earlier models read, for use by later models.
    """

    columns: Mapping[str, "Column"]
    rows: int
    header: list[str]
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    undecoded_names: tuple[str, ...] = ()
    categorical: frozenset[str] = frozenset()
    persons: Ints | None = None
    nameless: int = 0
    is_piece: bool = False
    is_strict: bool = False
    coded: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
