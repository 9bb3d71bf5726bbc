"""The name under which old pickles know the class."""

from dprobgd.analysis.features import Feature

__all__ = ["Feature"]
