"""Data for the harness."""
