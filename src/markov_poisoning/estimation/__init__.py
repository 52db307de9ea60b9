"""Estimators, with their intervals, poison laws, decodings and warnings."""
