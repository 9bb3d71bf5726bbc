"""Progress bars, which appear only if the work takes a while."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dprobgd.privacy.curator import Curator

# Seconds before a bar appears, and between its updates on a terminal and in a log.
_DELAY, _ON_A_TERMINAL, _IN_A_LOG = 2, 0.2, 5


def progress_bar(label: str, unit: str) -> Any:
    from tqdm import tqdm

    interval = _ON_A_TERMINAL if sys.stderr.isatty() else _IN_A_LOG
    return tqdm(
        desc=label, unit=unit, unit_scale=True, delay=_DELAY, mininterval=interval, leave=False
    )


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


@contextmanager
def showing_progress(curator: Curator, *, shown: bool = True) -> Iterator[None]:
    """Count the releases of a fit, and name the latest. Their number is not known beforehand."""
    if not shown:
        yield
        return
    with progress_bar("fitting", " releases") as bar:

        def advance(name: str) -> None:
            bar.set_postfix_str(name, refresh=False)
            bar.update()

        curator.on_release = advance
        yield
