"""This package takes a user's labels to their fit, and the fit to a figure and to files."""
