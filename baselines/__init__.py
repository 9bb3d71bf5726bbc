"""Comparison methods, one to a file. The private ones share the ledger and the accountants."""
