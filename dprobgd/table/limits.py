"""The limits on what is read. docs/reference/files.md lists them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from dprobgd.errors import InputError
from dprobgd.spelling import either

MOST_COLUMNS = 5_000
LONGEST_ROW = 2**25
MOST_WORKBOOK_BYTES = 2e9
# Real tables compress by a factor of 3 to 30. A file that expands far more could exhaust the memory.
_MOST_EXPANSION = 200
# A file that unpacks to at most this size does no harm, however well it was compressed.
_HARMLESS_BYTES = 2**28
# A number takes 8 bytes. The other bytes allow for text and for the fit's own arrays.
_BYTES_PER_CELL = 20
# A Parquet folder that would take a larger share of the memory is read part by part, since other
# programs need room too.
_EASY_MEMORY_SHARE = 1 / 3
# The unit in which Slurm gives memory.
_MEGABYTE = 2**20


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control groups and of all their parents, in version 1 or 2."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            # Version 2 writes "max" for no limit.
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())


def _slurm_limits(environment: Mapping[str, str]) -> Iterator[int]:
    """The memory that a Slurm job was given, which not every cluster enforces by a control group."""
    with suppress(KeyError, ValueError):
        yield int(environment["SLURM_MEM_PER_NODE"]) * _MEGABYTE
    with suppress(KeyError, ValueError):
        yield (
            int(environment["SLURM_MEM_PER_CPU"])
            * int(environment["SLURM_CPUS_ON_NODE"])
            * _MEGABYTE
        )


@cache
def _memory() -> int:
    """The machine's memory in bytes, or the limit of a container, a job or `ulimit` if that is lower."""
    limits = [psutil.virtual_memory().total, *_cgroup_limits(Path("/")), *_slurm_limits(os.environ)]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def fits_easily(rows: float, columns: int) -> bool:
    return rows * columns * _BYTES_PER_CELL < _EASY_MEMORY_SHARE * _memory()


def most_cells() -> int:
    return _memory() // _BYTES_PER_CELL


def check_size(rows: float, columns: int, text_bytes: int = 0) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"the table has {columns:,} columns; the limit is {MOST_COLUMNS:,}, so save a copy with fewer"
        )
    # Text is held three times: as it was read, trimmed, and in lower case.
    needed, memory = rows * columns * _BYTES_PER_CELL + 3 * text_bytes, _memory()
    if needed > memory:
        cure = either(command="choose fewer columns with --columns", python="pass fewer columns")
        raise InputError(
            f"about {rows:,.0f} rows of {columns} columns need {needed / 1e9:.0f} GB of memory, and "
            f"this machine has {memory / 1e9:.0f} GB; {cure}"
        )


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(_HARMLESS_BYTES, _MOST_EXPANSION * packed):
        raise InputError(
            f"it unpacks to more than {_MOST_EXPANSION} times its size, which is the limit beyond "
            f"{_HARMLESS_BYTES // 2**20} MB; if it is a real table, unpack it first"
        )


def row_too_long(line: int) -> InputError:
    return InputError(
        f"the row on line {line + 1} is longer than the limit of {LONGEST_ROW // 2**20} MB, or a "
        "quote is never closed"
    )
