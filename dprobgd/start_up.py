"""Settings for a process that runs one of the commands."""

import atexit
import gc


def collect_garbage_seldom() -> None:
    """Imports make many lasting objects, which the collector would scan often, and again at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
