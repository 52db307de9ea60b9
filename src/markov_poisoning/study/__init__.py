"""Simulation studies: the study file, seeds, batches, summaries and the published tables."""
