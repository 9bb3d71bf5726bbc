"""Noticing that a file has changed since it was first read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dprobgd.errors import InputError

CHANGED = (
    "the file changed after it was first read, or is gone; once it is fully written, open it again"
)


class Stamp:
    """Cells of two versions of a file must not meet: one person's would land in the rows of others."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._first = self._now()

    def _now(self) -> tuple[int, int]:
        found = self._path.stat()
        # Not its inode, which the workers of a cluster may number otherwise.
        return found.st_size, found.st_mtime_ns

    def check(self) -> None:
        if not self._path.exists() or self._now() != self._first:
            raise InputError(CHANGED)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        self.check()
        yield
        self.check()
