"""Simulation studies: spec, then run, then analysis, then exhibits."""
