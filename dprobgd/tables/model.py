"""The name under which old pickles know the class."""

from dprobgd.analysis.model import TableModel

__all__ = ["TableModel"]
