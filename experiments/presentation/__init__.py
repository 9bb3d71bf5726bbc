"""Figures, verdicts, tables and the report, all made from a stored table of trials."""
