"""This package turns a study file into a checked design."""
