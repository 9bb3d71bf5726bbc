"""The harness: config → trials → result store → table → figures, claims and report."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dprobgd.experiments.results import load_results

__all__ = ["load_results"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` does not wait for pandas.
    if name != "load_results":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dprobgd.experiments.results import load_results

    return load_results
