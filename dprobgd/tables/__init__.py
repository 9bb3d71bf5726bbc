"""Pickles made by version 0.1.0 name their classes here. The code is in `dprobgd.analysis`."""
