"""Simulation studies go through four packages in turn: spec, run, analysis and exhibits."""
