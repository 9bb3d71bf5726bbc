"""A table in parts, which may be in memory, on disk or on a cluster."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
U = TypeVar("U")


class Parts(Protocol[T_co]):
    """Functions that are passed in must be pure: they may be run again, and in another process."""

    def __len__(self) -> int: ...

    def map(self, change: Callable[[T_co], U]) -> "Parts[U]":
        """The changed parts, which stay where the parts are."""

    def gather(self, summarise: Callable[[T_co], U]) -> list[U]:
        """A small value from each part, in order. Nothing else comes back to the caller."""

    def total(self, summarise: Callable[[T_co], U]) -> U:
        """The sum of those values."""

    def kept(self) -> "Parts[T_co]":
        """The same parts, held in memory where they are, so that they are not made again."""


@dataclass(frozen=True)
class InMemory(Generic[T]):
    parts: list[T]

    def __len__(self) -> int:
        return len(self.parts)

    def map(self, change: Callable[[T], U]) -> "InMemory[U]":
        return InMemory(self.gather(change))

    def gather(self, summarise: Callable[[T], U]) -> list[U]:
        return [summarise(part) for part in self.parts]

    def total(self, summarise: Callable[[T], U]) -> U:
        return reduce(operator.add, map(summarise, self.parts))

    def kept(self) -> "InMemory[T]":
        return self
