"""Notes for the holder of the data look at raw cells, so making them must never stop a fit."""

from collections.abc import Callable, Iterable

import numpy as np


def gathered(make: Callable[[], Iterable[str]]) -> list[str]:
    notes = []
    try:
        with np.errstate(all="ignore"):
            for note in make():
                notes.append(note)
    except Exception as error:
        notes.append(
            f"Some checks of the cells failed ({type(error).__name__}). The fit goes on, but "
            "there may be no warning about misread cells."
        )
    return notes
